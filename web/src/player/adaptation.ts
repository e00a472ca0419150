// Chooses among renditions by the bandwidth and by the speed of decoding.

import type { Rendition } from "../media/presentation.js";

/** Bits a second, until something is measured. */
const ASSUMED_BANDWIDTH = 1.5e6;
/** The shares of the bandwidth and of the worker's time that a rendition may need, since both vary. */
const BANDWIDTH_SHARE = 0.75;
const DECODING_SHARE = 0.8;
/** The first pictures are slow: one is intra, and the browser has yet to optimise the code. */
const PICTURES_TO_JUDGE = 24;

/** A quotient of two sums, in which each term counts `memory` times as much as the next. */
export class RunningRatio {
  terms = 0;
  #numerator = 0;
  #denominator = 0;

  constructor(private readonly memory: number) {}

  add(numerator: number, denominator: number): void {
    this.#numerator = this.#numerator * this.memory + numerator;
    this.#denominator = this.#denominator * this.memory + denominator;
    this.terms++;
  }

  get value(): number | undefined {
    return this.#denominator > 0 ? this.#numerator / this.#denominator : undefined;
  }
}

export class Adaptation<Config> {
  playbackRate = 1;
  #renditions: [Rendition<Config>, ...Rendition<Config>[]];
  /** Slow downloads weigh the most, so this falls sooner than it rises. */
  readonly #bandwidth = new RunningRatio(0.4);
  readonly #secondsPerPixel = new RunningRatio(0.98);

  /** By rising bandwidth. */
  constructor(renditions: [Rendition<Config>, ...Rendition<Config>[]]) {
    this.#renditions = renditions;
  }

  noteDownload(bytes: number, seconds: number): void {
    this.#bandwidth.add(8 * bytes, seconds);
  }

  noteDecoding(pixels: number, seconds: number): void {
    this.#secondsPerPixel.add(seconds, pixels);
  }

  choose(): Rendition<Config> {
    const bandwidth = ((this.#bandwidth.value ?? ASSUMED_BANDWIDTH) * BANDWIDTH_SHARE) / this.playbackRate;
    const fits = (rendition: Rendition<Config>): boolean =>
      rendition.bandwidth <= bandwidth && !this.isTooHardToDecode(rendition);
    return this.#renditions.findLast(fits) ?? this.#renditions[0];
  }

  /** The lowest never is, since there is no other. */
  isTooHardToDecode(rendition: Rendition<Config>): boolean {
    if (rendition === this.#renditions[0] || this.#secondsPerPixel.terms < PICTURES_TO_JUDGE) return false;
    return (this.#secondsPerPixel.value ?? 0) * rendition.pixelRate * this.playbackRate > DECODING_SHARE;
  }

  /** Gives up one that cannot be loaded, and says whether any is left. */
  exclude(rendition: Rendition<Config>): boolean {
    const [lowest, ...others] = this.#renditions.filter((other) => other !== rendition);
    if (lowest) this.#renditions = [lowest, ...others];
    return lowest !== undefined;
  }
}
