import { textAt } from "./boxes.js";

export type Kind = "MP4" | "HLS" | "Annex B" | "Matroska" | "MPEG-TS" | "DASH" | "HTML";

/** Tells the kind of a file by its first bytes. */
export function kindOf(start: Uint8Array): Kind | undefined {
  const text = new TextDecoder().decode(start);
  if (["ftyp", "moov", "mdat", "free", "wide", "styp"].includes(textAt(start, 4, 4))) return "MP4";
  if (text.startsWith("#EXTM3U")) return "HLS";
  const zeros = start.findIndex((byte) => byte !== 0);
  if (zeros >= 2 && start[zeros] === 1) return "Annex B";
  if (textAt(start, 0, 4) === "\x1a\x45\xdf\xa3") return "Matroska";
  if (start[0] === 0x47 && start[188] === 0x47) return "MPEG-TS";
  if (text.includes("<MPD")) return "DASH";
  if (/^\s*<(!doctype )?html/i.test(text)) return "HTML";
  return undefined;
}
