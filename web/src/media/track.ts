// Samples that are listed with their places in a file, and the segments in which they are read.

import type { ByteSource } from "./bytes.js";
import { Failure } from "./failure.js";
import { CutOff, type Sample, type Segment } from "./presentation.js";

/** A segment ends at a keyframe or at one of these, so that a seek or a start waits for little. */
const SEGMENT_SECONDS = 1;
const SEGMENT_BYTES = 2 << 20;
/** The decoder's own limit for a NAL unit. */
const LARGEST_SAMPLE = 256 << 20;

export interface StoredSample<Config> extends Omit<Sample<Config>, "data" | "layer"> {
  offset: number;
  size: number;
  layer?: number;
}

export interface Track<Config> {
  /** That of its first samples. */
  config?: Config;
  /** In decoding order. */
  samples: StoredSample<Config>[];
  start: number;
  end: number;
  /** What the edit list has added to the times. */
  editShift?: number;
  /** For a container that does not list layers. */
  layerOf?: (data: Uint8Array, config: Config) => number;
}

/** Makes each sample last until the next that is shown, and gives the time that they all span. */
export function setDurations(samples: StoredSample<unknown>[]): { start: number; end: number } {
  const shown = samples.toSorted((first, second) => first.time - second.time);
  shown.forEach((sample, index) => {
    const next = shown[index + 1];
    if (next) sample.duration = next.time - sample.time;
  });
  const last = shown.at(-1);
  return { start: shown[0]?.time ?? 0, end: last ? last.time + last.duration : 0 };
}

/** Cuts samples out of `bytes`, which lie at `offset` in the file. It stops at the first that is not whole. */
export function readSamples<Config>(
  track: Track<Config>,
  bytes: Uint8Array,
  offset: number,
  origin: number,
): Sample<Config>[] {
  const samples = [];
  for (const { time, duration, key, config, layer, ...place } of track.samples) {
    const from = place.offset - offset;
    if (from < 0 || from + place.size > bytes.length) break;
    const data = bytes.slice(from, from + place.size);
    samples.push({
      time: time - origin,
      duration,
      key,
      config,
      data,
      layer: layer ?? track.layerOf?.(data, config) ?? 0,
    });
  }
  return samples;
}

interface Run<Config> {
  samples: [StoredSample<Config>, ...StoredSample<Config>[]];
  /** The bytes that hold them. */
  from: number;
  to: number;
}

function runsOf<Config>(samples: StoredSample<Config>[]): Run<Config>[] {
  const runs: Run<Config>[] = [];
  let wasKey = false;
  for (const sample of samples) {
    const run = runs.at(-1);
    const from = Math.min(sample.offset, run?.from ?? Infinity);
    const to = Math.max(sample.offset + sample.size, run?.to ?? 0);
    const startsGroup = sample.key && !wasKey;
    if (run && !startsGroup && to - from <= SEGMENT_BYTES && sample.time - run.samples[0].time < SEGMENT_SECONDS) {
      Object.assign(run, { from, to }).samples.push(sample);
    } else {
      runs.push({ samples: [sample], from: sample.offset, to: sample.offset + sample.size });
    }
    wasKey = sample.key;
  }
  return runs;
}

/** `origin` is the time in the track at which the presentation starts. */
export function segmentsOf<Config>(track: Track<Config>, source: ByteSource, origin: number): Segment<Config>[] {
  const segments: Segment<Config>[] = [];
  let end = track.end;
  for (const { samples, from, to } of runsOf(track.samples).reverse()) {
    segments.push({
      entry: samples[0].key ? samples[0].time - origin : undefined,
      end: end - origin,
      async load() {
        if (to - from > LARGEST_SAMPLE) throw new Failure("damaged", `The file lists a sample of ${to - from} bytes.`);
        const read = readSamples({ ...track, samples }, await source.read(from, to - from), from, origin);
        if (read.length < samples.length) throw new CutOff("file", read);
        return read;
      },
    });
    end = samples.reduce((earliest, sample) => Math.min(earliest, sample.time), end);
  }
  return segments.reverse();
}
