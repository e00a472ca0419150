// Keeps a short queue of decoded frames filled.

import { DecoderWorker } from "../decoder/decoder-worker.js";
import { Failure } from "../media/failure.js";
import { type Presentation, type Sample, UPRIGHT, type VideoConfig } from "../media/presentation.js";
import { Adaptation } from "./adaptation.js";
import { EPSILON, type QueueListener, SampleQueue } from "./sample-queue.js";
import { Thinning } from "./thinning.js";

/** The queue bridges the time that an intra picture takes. This is eight frames at 1080p and 10 bits. */
const QUEUE_BYTES = 50e6;
const FEWEST_FRAMES = 4;
const MOST_FRAMES = 24;
/** Chunks with a fault and no picture yet, after which none is expected. */
const HOPELESS_CHUNKS = 100;
/** Seconds ahead to which a seek decodes on, rather than from a keyframe again. */
const SHORT_SEEK = 1;

export interface Frame {
  picture: VideoFrame;
  blocks: Uint16Array;
  orientation: VideoConfig["orientation"];
  time: number;
  end: number;
}

export interface FeedListener extends QueueListener {
  failed(failure: Failure): void;
}

export class VideoFeed {
  /** Frames whose time has come and gone without their being taken. */
  dropped = 0;
  samples: SampleQueue<VideoConfig>;
  readonly adaptation: Adaptation<VideoConfig>;
  readonly #listener: FeedListener;
  readonly #worker: DecoderWorker;
  #wantsBlocks = false;
  #thinning = new Thinning();
  #config?: VideoConfig;
  #frames: Frame[] = [];
  #capacity = FEWEST_FRAMES;
  /** Of the latest frame; zero until there is one. */
  #pixels = 0;
  #latestTime = -Infinity;
  #start = 0;
  #state: "decoding" | "draining" | "drained" = "decoding";
  #firstFault?: DOMException;
  #fruitlessChunks = 0;

  constructor(presentation: Presentation, listener: FeedListener) {
    this.#listener = listener;
    this.adaptation = new Adaptation(presentation.video);
    this.samples = new SampleQueue(this.adaptation, 0, listener);
    this.#worker = new DecoderWorker({
      frame: (picture, blocks) => {
        this.#receive(picture, blocks);
      },
      fault: (error) => {
        this.#firstFault ??= error;
        const trouble = error.name === "NotSupportedError" ? "cannot all be played" : "is damaged";
        listener.damaged(`The video ${trouble}: ${error.message}.`);
      },
      decoded: (seconds, { duration = 0 }) => {
        this.#noteDecoded(seconds, duration / 1e6);
      },
      failed: (error) => {
        listener.failed(Failure.from(error));
      },
    });
  }

  /** No frame will follow those in the queue. */
  get isDrained(): boolean {
    return this.#state === "drained";
  }

  get isEmpty(): boolean {
    return this.#frames.length === 0;
  }

  /** Enough frames to start with. */
  get isReady(): boolean {
    return this.isDrained || this.#frames.length >= this.#capacity - 1;
  }

  get waitsForData(): boolean {
    return this.#state === "decoding" && this.samples.isEmpty && this.#worker.queued === 0;
  }

  /** Whether it is known which frame belongs to `time`. */
  reaches(time: number): boolean {
    return this.isDrained || this.#latestTime > time + EPSILON;
  }

  seek(time: number, wantsBlocks: boolean): void {
    this.#start = time;
    const ahead = time + EPSILON - (this.#frames[0]?.time ?? Infinity);
    if (ahead >= 0 && ahead < SHORT_SEEK && wantsBlocks === this.#wantsBlocks && !this.#thinning.hasSkipped) return;
    this.#wantsBlocks = wantsBlocks;
    this.#worker.reset();
    this.#clear();
    this.samples = new SampleQueue(this.adaptation, time, this.#listener);
    this.#thinning = new Thinning();
    this.#config = undefined;
    this.#latestTime = -Infinity;
    this.#state = "decoding";
  }

  /** The latest frame whose time has come. Earlier ones are dropped. */
  due(time: number): Frame | undefined {
    while ((this.#frames[1]?.time ?? Infinity) <= time + EPSILON) {
      const late = this.take();
      late?.picture.close();
      if (late && late.end > this.#start + EPSILON) this.dropped++;
    }
    const [frame] = this.#frames;
    return frame && frame.time <= time + EPSILON ? frame : undefined;
  }

  /** The caller closes its picture. */
  take(): Frame | undefined {
    return this.#frames.shift();
  }

  noteLateness(): void {
    this.#thinning.noteLateness(this.adaptation.playbackRate);
  }

  /** Gives the decoder as much as there is room for. */
  pump(): void {
    while (this.#frames.length + this.#worker.queued < this.#capacity) {
      const sample = this.samples.take();
      if (!sample) break;
      if (this.#thinning.skips(sample, this.adaptation.playbackRate)) this.dropped++;
      else this.#decode(sample);
    }
    if (this.#state === "decoding" && this.samples.isExhausted) void this.#drain();
  }

  close(): void {
    this.#worker.close();
    this.#clear();
  }

  #clear(): void {
    this.samples.close();
    for (const frame of this.#frames.splice(0)) frame.picture.close();
  }

  #decode({ config, data, time, duration, key }: Sample<VideoConfig>): void {
    if (config !== this.#config && !(this.#config && config.isInBand)) {
      const { description, colorSpace, sampleAspect } = config;
      this.#worker.configure({ description, colorSpace, sampleAspect, filmGrain: true, blocks: this.#wantsBlocks });
      this.#config = config;
    }
    this.#worker.decode(data, { timestamp: Math.round(time * 1e6), duration: Math.round(duration * 1e6) }, key);
  }

  async #drain(): Promise<void> {
    this.#state = "draining";
    const { samples } = this;
    // A seek or the end of playback rejects it.
    const isWanted = await this.#worker.flush().then(
      () => samples === this.samples,
      () => false,
    );
    if (!isWanted) return;
    this.#state = "drained";
    if (this.#pixels === 0) this.#giveUp();
    else this.#listener.changed();
  }

  #receive(picture: VideoFrame, blocks: Uint16Array): void {
    const time = picture.timestamp / 1e6;
    this.#pixels = picture.codedWidth * picture.codedHeight;
    const room = Math.floor(QUEUE_BYTES / picture.allocationSize());
    this.#capacity = Math.min(Math.max(room, FEWEST_FRAMES), MOST_FRAMES);
    // Renditions may overlap where they are joined.
    if (time <= this.#latestTime) {
      picture.close();
      return;
    }
    this.#latestTime = time;
    const orientation = this.#config?.orientation ?? UPRIGHT;
    this.#frames.push({ picture, blocks, orientation, time, end: time + (picture.duration ?? 0) / 1e6 });
  }

  #noteDecoded(seconds: number, duration: number): void {
    if (this.#pixels > 0) {
      this.adaptation.noteDecoding(this.#pixels, seconds);
      this.#thinning.noteDecoding(seconds, duration);
    }
    if (this.#pixels === 0 && this.#firstFault && ++this.#fruitlessChunks > HOPELESS_CHUNKS) this.#giveUp();
    else this.#listener.changed();
  }

  #giveUp(): void {
    const fault = this.#firstFault;
    const kind = fault?.name === "NotSupportedError" ? "unsupported" : "damaged";
    const message = `No picture can be decoded${fault ? ` (${fault.message})` : ""}.`;
    this.#listener.failed(this.samples.failure ?? new Failure(kind, message));
  }
}
