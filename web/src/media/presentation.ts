// What a file or a playlist holds, whatever its container. Times are seconds on the element's timeline.

import type { Settings } from "../decoder/protocol.js";
import { Failure } from "./failure.js";

export interface VideoConfig extends Pick<Settings, "description" | "colorSpace" | "sampleAspect"> {
  /** How the picture is turned or mirrored: a, b, c and d of a canvas transform, each -1, 0 or 1. */
  orientation: readonly [number, number, number, number];
  /** The stream brings these parameter sets itself, so a decoder that is running needs no new configuration. */
  isInBand?: boolean;
}

export const UPRIGHT = [1, 0, 0, 1] as const;

export interface Sample<Config> {
  time: number;
  /** Until the next sample that is shown. */
  duration: number;
  key: boolean;
  /** The temporal sublayer of a picture. None below it refers to it. */
  layer: number;
  data: Uint8Array;
  /** The same object for as long as the decoder needs no new one. */
  config: Config;
}

/** Samples in decoding order that are fetched together. */
export interface Segment<Config> {
  /** The time of its keyframe, if it starts with one. A playlist only says so roughly. */
  entry?: number;
  /** The samples of later segments are shown from here on. */
  end: number;
  /** `onBytes` is told of the bytes as they come over the network. */
  load(signal: AbortSignal, onBytes?: (count: number) => void): Promise<Sample<Config>[]>;
}

/** What loading a segment throws if its bytes end too soon. */
export class CutOff<Config> extends Failure {
  constructor(
    readonly what: "file" | "segment",
    /** Those that are whole. */
    readonly samples: Sample<Config>[],
  ) {
    super("damaged", `The ${what} is cut off.`);
  }
}

export interface Rendition<Config> {
  /** Bits and luma samples a second, or zero if they are not known. */
  bandwidth: number;
  pixelRate: number;
  segments(): Promise<Segment<Config>[]>;
}

export interface SubtitleSegment {
  start: number;
  end: number;
  /** WebVTT, and the seconds to add to its cues. */
  load(): Promise<{ text: string; offset: number }>;
}

export interface Subtitles {
  label: string;
  language: string;
  isDefault: boolean;
  segments(): Promise<SubtitleSegment[]>;
}

export interface Presentation {
  duration: number;
  /** By rising bandwidth. */
  video: [Rendition<VideoConfig>, ...Rendition<VideoConfig>[]];
  audio?: { config: AudioDecoderConfig; rendition: Rendition<AudioDecoderConfig> };
  subtitles: Subtitles[];
}

export function soleRendition<Config>(segments: Segment<Config>[]): Rendition<Config> {
  return { bandwidth: 0, pixelRate: 0, segments: () => Promise.resolve(segments) };
}
