// A bare stream. It has neither an index nor times, so all of it is parsed first.

import { DecoderWorker } from "../decoder/decoder-worker.js";
import type { IndexEntry } from "../decoder/protocol.js";
import { blobSource } from "./bytes.js";
import { Failure } from "./failure.js";
import { type Presentation, soleRendition, UPRIGHT, type VideoConfig } from "./presentation.js";
import { segmentsOf, type StoredSample } from "./track.js";

/** As in the MP4 files that the command writes. */
const DEFAULT_FRAME_RATE = 25;

async function index(stream: Blob, signal: AbortSignal): Promise<IndexEntry[]> {
  let fault: DOMException | undefined;
  const ignore = (): void => undefined;
  const worker = new DecoderWorker({
    frame: ignore,
    decoded: ignore,
    failed: ignore,
    fault: (error) => (fault ??= error),
  });
  signal.addEventListener("abort", () => {
    worker.close();
  });
  const entries = await worker.index(stream).finally(() => {
    worker.close();
  });
  const first = entries.findIndex((entry) => entry.parameterSets);
  if (first >= 0 && entries.some((entry) => entry.shown)) return entries.slice(first);
  throw new Failure(
    "unsupported",
    `The stream has no H.266 picture that can be decoded${fault ? ` (${fault.message})` : ""}.`,
  );
}

/** The pictures that are shown, in that order. */
function outputOrder(entries: IndexEntry[]): IndexEntry[] {
  let sequence = 0;
  return entries
    .map((entry) => ({ entry, sequence: entry.startsSequence ? ++sequence : sequence }))
    .filter(({ entry }) => entry.shown)
    .sort((first, second) => first.sequence - second.sequence || first.entry.orderCount - second.entry.orderCount)
    .map(({ entry }) => entry);
}

export async function openAnnexB(stream: Blob, signal: AbortSignal): Promise<Presentation> {
  const entries = await index(stream, signal);
  const duration = 1 / (entries[0]?.frameRate ?? DEFAULT_FRAME_RATE);
  const times = new Map(outputOrder(entries).map((entry, place) => [entry, place * duration]));
  const end = times.size * duration;
  let config: VideoConfig = { description: new Uint8Array(), orientation: UPRIGHT };
  // A unit that is not shown takes the time of the next that is.
  let time = end;
  for (const entry of entries.toReversed()) {
    time = times.get(entry) ?? time;
    times.set(entry, time);
  }
  const samples = entries.map((entry, place): StoredSample<VideoConfig> => {
    const { offset, parameterSets, temporalId: layer } = entry;
    if (parameterSets) config = { description: parameterSets, orientation: UPRIGHT, isInBand: true };
    const size = (entries[place + 1]?.offset ?? stream.size) - offset;
    return { time: times.get(entry) ?? 0, duration, key: parameterSets !== undefined, layer, config, offset, size };
  });
  const track = { samples, start: 0, end };
  return { duration: end, video: [soleRendition(segmentsOf(track, blobSource(stream), 0))], subtitles: [] };
}
