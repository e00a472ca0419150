// What this browser can play, and what it allows.

import { missingFeature } from "../decoder/module.js";
import { isH266 } from "../media/sample-entry.js";

const CONTAINERS = /^(video\/(mp4|quicktime|h266)|(application|audio)\/(vnd\.apple\.|x-)?mpegurl)$/i;

export function canPlayType(type: string): CanPlayTypeResult {
  if (missingFeature() || !CONTAINERS.test(type.split(";")[0]?.trim() ?? "")) return "";
  const codecs = /codecs\s*=\s*"?([^";]*)/i.exec(type)?.[1];
  if (codecs === undefined) return "maybe";
  return codecs.split(",").some((codec) => isH266(codec.trim())) ? "probably" : "";
}

/** Whether sound may start now. An empty element stays paused if it may not. */
export function allowsSound(): boolean {
  const probe = document.createElement("audio");
  probe.play().catch(() => undefined);
  const isAllowed = !probe.paused;
  probe.pause();
  return isAllowed;
}
