// Loads a track's segments from some time on, and hands out their samples in decoding order.

import { Failure } from "../media/failure.js";
import { CutOff, type Rendition, type Sample, type Segment } from "../media/presentation.js";
import type { Adaptation } from "./adaptation.js";

/** Loading ahead stops at this, however few seconds it is. */
const MOST_BYTES = 48 << 20;
/** Milliseconds between looks at a download, to see whether a lower rendition should replace it. */
const PATIENCE = 2000;
/** Seconds by which the playlists of two renditions may differ on the same boundary. */
const BOUNDARY_SLACK = 0.05;
/** Times that differ by less are the same, since `VideoFrame`s count whole microseconds. */
export const EPSILON = 1e-5;

export interface QueueListener {
  changed(): void;
  damaged(message: string): void;
}

interface Place<Config> {
  rendition: Rendition<Config>;
  index: number;
  end: number;
}

interface Loaded<Config> {
  rendition: Rendition<Config>;
  samples: Sample<Config>[];
  bytes: number;
  /** The segment before it, from which loading can go on again. */
  previous?: Place<Config>;
}

export class SampleQueue<Config> {
  /** Why nothing follows the samples that are loaded. */
  failure?: Failure;
  readonly #adaptation: Adaptation<Config>;
  readonly #start: number;
  readonly #listener: QueueListener;
  #loaded: Loaded<Config>[] = [];
  /** Samples that are taken from the first of those. */
  #taken = 0;
  #last?: Place<Config>;
  #isComplete = false;
  #loading?: AbortController;

  constructor(adaptation: Adaptation<Config>, start: number, listener: QueueListener) {
    this.#adaptation = adaptation;
    this.#start = start;
    this.#listener = listener;
  }

  /** The time up to which all is loaded. */
  get end(): number {
    return this.#isComplete ? Infinity : (this.#last?.end ?? this.#start);
  }

  get isLoading(): boolean {
    return this.#loading !== undefined;
  }

  get isEmpty(): boolean {
    return this.#loaded.length === 0;
  }

  /** No sample will come any more. */
  get isExhausted(): boolean {
    return this.isEmpty && (this.#isComplete || this.failure !== undefined);
  }

  /** Starts the next download, unless there is enough to last until `time`. */
  fill(time: number): void {
    if (this.#loading || this.#isComplete || this.failure) return;
    const bytes = this.#loaded.reduce((sum, segment) => sum + segment.bytes, 0);
    if (this.isEmpty || (this.end < time && bytes < MOST_BYTES)) void this.#loadNext();
  }

  take(): Sample<Config> | undefined {
    const [segment] = this.#loaded;
    if (!segment) return undefined;
    if (this.#taken === 0 && segment.previous && this.#adaptation.isTooHardToDecode(segment.rendition)) {
      this.close();
      this.#last = segment.previous;
      this.#isComplete = false;
      this.failure = undefined;
      return undefined;
    }
    const sample = segment.samples[this.#taken++];
    if (this.#taken >= segment.samples.length) {
      this.#loaded.shift();
      this.#taken = 0;
    }
    return sample;
  }

  close(): void {
    this.#loading?.abort();
    this.#loading = undefined;
    this.#loaded = [];
  }

  async #loadNext(): Promise<void> {
    const loading = (this.#loading = new AbortController());
    const rendition = this.#adaptation.choose();
    try {
      await this.#loadFrom(rendition, loading);
    } catch (error) {
      if (!loading.signal.aborted && !this.#adaptation.exclude(rendition)) this.failure = Failure.from(error);
    }
    if (this.#loading !== loading) return;
    this.#loading = undefined;
    this.#listener.changed();
  }

  async #loadFrom(rendition: Rendition<Config>, loading: AbortController): Promise<void> {
    const segments = await rendition.segments();
    const previous = this.#last;
    const startsInTime = ({ entry }: Segment<Config>): boolean => entry !== undefined && entry <= this.#start + EPSILON;
    let index = Math.max(segments.findLastIndex(startsInTime), 0);
    if (previous?.rendition === rendition) index = previous.index + 1;
    else if (previous) index = segments.findIndex(({ end }) => end > previous.end + BOUNDARY_SLACK);

    for (let segment; (segment = segments[index]); index--) {
      let samples = await this.#download(segment, rendition, loading);
      if (!previous) {
        const key = samples.findLastIndex((sample) => sample.key && sample.time <= this.#start + EPSILON);
        // A playlist's times are rough, and the keyframe may lie in the segment before.
        if (key < 0 && index > 0 && samples.length > 0) continue;
        samples = samples.slice(Math.max(key, 0));
      }
      const bytes = samples.reduce((sum, sample) => sum + sample.data.length, 0);
      if (samples.length > 0) this.#loaded.push({ rendition, samples, bytes, previous });
      this.#last = { rendition, index, end: segment.end };
      this.#isComplete = index === segments.length - 1 && !this.failure;
      return;
    }
    loading.signal.throwIfAborted();
    this.#isComplete = true;
  }

  /** Of a damaged segment, it gives what can be read. */
  async #download(
    segment: Segment<Config>,
    rendition: Rendition<Config>,
    loading: AbortController,
  ): Promise<Sample<Config>[]> {
    let since = performance.now();
    let bytes = 0;
    const note = (): void => {
      this.#adaptation.noteDownload(bytes, (performance.now() - since) / 1000);
      since = performance.now();
      bytes = 0;
    };
    const watch = setInterval(() => {
      note();
      if (this.#adaptation.choose().bandwidth < rendition.bandwidth) loading.abort();
    }, PATIENCE);
    try {
      const samples = await segment.load(loading.signal, (count) => (bytes += count));
      loading.signal.throwIfAborted();
      note();
      return samples;
    } catch (error) {
      loading.signal.throwIfAborted();
      const failure = Failure.from(error);
      if (failure.code !== failure.MEDIA_ERR_DECODE) throw failure;
      if (error instanceof CutOff && error.what === "file") this.failure = failure;
      else this.#listener.damaged(failure.message);
      return error instanceof CutOff ? (error as CutOff<Config>).samples : [];
    } finally {
      clearInterval(watch);
    }
  }
}
