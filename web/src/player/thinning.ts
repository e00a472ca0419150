// Leaves out the highest temporal sublayers while the decoder cannot keep up. Dropping a decoded frame saves no work.

import type { Sample } from "../media/presentation.js";
import { RunningRatio } from "./adaptation.js";

/** Each halves the frame rate. */
const MOST_LAYERS_DROPPED = 2;
/** Shares of the worker's time: a layer goes above the first, and comes back below the second. */
const OVERLOADED = 0.95;
const RELAXED = 0.55;
const SAMPLES_TO_JUDGE = 24;
const LOAD_MEMORY = 0.98;

export class Thinning {
  hasSkipped = false;
  #topLayer = 0;
  /** The highest layer that is decoded. It rises only at a keyframe. */
  #limit = Infinity;
  /** Seconds of work for each second of video, since the last change. */
  #load = new RunningRatio(LOAD_MEMORY);
  /** Leading pictures may refer to the layers that were dropped before their keyframe. */
  #beforeKey = { time: -Infinity, limit: Infinity };

  noteDecoding(seconds: number, duration: number): void {
    this.#load.add(seconds, duration);
  }

  /** A frame has come too late, which a busy page can cause too. */
  noteLateness(playbackRate: number): void {
    const lower = Math.min(this.#limit, this.#topLayer) - 1;
    if (lower < Math.max(this.#topLayer - MOST_LAYERS_DROPPED, 0)) return;
    if ((this.#judgedLoad() ?? 0) * playbackRate > OVERLOADED) this.#setLimit(lower);
  }

  /** Takes each sample in decoding order. */
  skips({ key, time, layer, duration }: Sample<unknown>, playbackRate: number): boolean {
    this.#topLayer = Math.max(this.#topLayer, layer);
    if (key) {
      this.#beforeKey = { time, limit: this.#limit };
      if ((this.#judgedLoad() ?? Infinity) * playbackRate < RELAXED) this.#setLimit(this.#limit + 1);
    }
    const skips = layer > Math.min(this.#limit, time < this.#beforeKey.time ? this.#beforeKey.limit : Infinity);
    if (skips) this.#load.add(0, duration);
    this.hasSkipped ||= skips;
    return skips;
  }

  #judgedLoad(): number | undefined {
    return this.#load.terms >= SAMPLES_TO_JUDGE ? this.#load.value : undefined;
  }

  #setLimit(layer: number): void {
    this.#limit = layer;
    this.#load = new RunningRatio(LOAD_MEMORY);
  }
}
