// Text tracks. They belong to a `<video>` that is never shown, so that the browser parses WebVTT and keeps their list.

import type { Subtitles, SubtitleSegment } from "../media/presentation.js";

/** Seconds ahead for which a playlist's cues are loaded. */
const AHEAD = 15;

interface Streamed {
  element: HTMLTrackElement;
  subtitles: Subtitles;
  asked: Set<SubtitleSegment>;
  /** A cue that spans two segments is in both. */
  known: Set<string>;
}

async function parseCues(text: string): Promise<VTTCue[]> {
  const element = document.createElement("video").appendChild(document.createElement("track"));
  element.src = URL.createObjectURL(new Blob([text], { type: "text/vtt" }));
  element.track.mode = "hidden";
  const isWebVtt = await new Promise((resolve) => {
    element.onload = element.onerror = () => {
      resolve(element.readyState === element.LOADED);
    };
  });
  URL.revokeObjectURL(element.src);
  if (!isWebVtt) throw new Error("They are not WebVTT.");
  return Array.from(element.track.cues ?? []) as VTTCue[];
}

export class Captions {
  readonly owner = document.createElement("video");
  readonly #display: HTMLElement;
  readonly #warn: (message: string) => void;
  readonly #copies = new Map<HTMLTrackElement, HTMLTrackElement>();
  #streamed: Streamed[] = [];
  #shown: VTTCue[] = [];
  #time = 0;

  constructor(display: HTMLElement, warn: (message: string) => void) {
    this.#display = display;
    this.#warn = warn;
    this.owner.textTracks.onchange = () => {
      this.update(this.#time);
    };
  }

  /** Follows the element's `<track>` children. */
  setChildren(children: HTMLTrackElement[]): void {
    for (const [child, copy] of this.#copies) {
      if (children.includes(child)) continue;
      copy.remove();
      this.#copies.delete(child);
    }
    for (const child of children.filter((other) => !this.#copies.has(other))) {
      const { kind, label, srclang, src } = child;
      this.#copies.set(child, this.#add({ kind, label, srclang, src }, child.default));
    }
    this.update(this.#time);
  }

  setSubtitles(all: Subtitles[]): void {
    for (const { element } of this.#streamed) element.remove();
    this.#streamed = all.map((subtitles) => {
      const element = this.#add(
        { kind: "subtitles", label: subtitles.label, srclang: subtitles.language },
        subtitles.isDefault,
      );
      return { element, subtitles, asked: new Set(), known: new Set() };
    });
    this.update(0);
  }

  update(time: number): void {
    this.#time = time;
    for (const streamed of this.#streamed.filter(({ element }) => element.track.mode !== "disabled")) {
      this.#load(streamed, time).catch((error: unknown) => {
        if (!this.#streamed.includes(streamed)) return;
        streamed.element.track.mode = "disabled";
        this.#warn(`The subtitles cannot be shown. ${(error as Error).message}`);
      });
    }
    const cues = Array.from(this.owner.textTracks)
      .filter(({ mode, kind }) => mode === "showing" && (kind === "subtitles" || kind === "captions"))
      .flatMap((track) => Array.from(track.cues ?? []) as VTTCue[])
      .filter((cue) => cue.startTime <= time && time < cue.endTime);
    if (cues.length === this.#shown.length && cues.every((cue, index) => cue === this.#shown[index])) return;
    this.#shown = cues;
    const lines = cues.map((cue) => {
      const line = document.createElement("div");
      // WebVTT's own markup is only b, i, u, ruby and span.
      line.appendChild(document.createElement("span")).append(cue.getCueAsHTML());
      return line;
    });
    this.#display.replaceChildren(...lines);
  }

  #add(properties: Partial<HTMLTrackElement>, isShown: boolean): HTMLTrackElement {
    const element = this.owner.appendChild(Object.assign(document.createElement("track"), properties));
    element.onload = () => {
      this.update(this.#time);
    };
    if (isShown) element.track.mode = "showing";
    return element;
  }

  async #load({ element, subtitles, asked, known }: Streamed, time: number): Promise<void> {
    for (const segment of await subtitles.segments()) {
      if (segment.end < time || segment.start > time + AHEAD || asked.has(segment)) continue;
      asked.add(segment);
      const { text, offset } = await segment.load();
      for (const cue of await parseCues(text)) {
        const name = `${cue.startTime + offset} ${cue.endTime + offset} ${cue.text}`;
        if (!known.has(name)) element.track.addCue(new VTTCue(cue.startTime + offset, cue.endTime + offset, cue.text));
        known.add(name);
      }
      this.update(this.#time);
    }
  }
}
