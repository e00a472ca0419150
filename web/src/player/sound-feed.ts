// Decodes sound with the browser's `AudioDecoder`, a little ahead of its time.

import type { Presentation, Sample } from "../media/presentation.js";
import { Adaptation } from "./adaptation.js";
import { type QueueListener, SampleQueue } from "./sample-queue.js";
import type { SoundBlock, Speaker } from "./speaker.js";

/** Seconds that are decoded ahead, so that sound outlasts a busy page; and those that a start needs. */
const AHEAD = 2;
const ENOUGH = 0.25;
/** Decoders need this much before a seek's target to converge (80 ms in Opus). */
const PRE_ROLL = 0.1;
/** Sound is played without gaps while the container's times stay this near. */
const MOST_DRIFT = 0.03;

type Audio = NonNullable<Presentation["audio"]>;

/** Why this browser cannot play the sound, if it cannot. */
export async function whyNoSound({ config }: Audio): Promise<string | undefined> {
  if (typeof AudioDecoder === "undefined") {
    return isSecureContext ? "this browser has no AudioDecoder" : "the browser decodes it only for pages on HTTPS";
  }
  const { supported } = await AudioDecoder.isConfigSupported(config).catch(() => ({ supported: false }));
  const hasUsableRate = config.sampleRate >= 8000 && config.sampleRate <= 192_000;
  return supported && hasUsableRate
    ? undefined
    : `this browser cannot decode '${config.codec}' at ${config.sampleRate} Hz`;
}

export class SoundFeed {
  samples: SampleQueue<AudioDecoderConfig>;
  readonly #adaptation: Adaptation<AudioDecoderConfig>;
  readonly #listener: QueueListener;
  #decoder?: AudioDecoder;
  /** The times of the samples that are in the decoder. */
  #times: number[] = [];
  #blocks: SoundBlock[] = [];
  /** So many of those are with the speaker. */
  #played = 0;
  #givenEnd = -Infinity;
  #decodedEnd = -Infinity;
  #state: "decoding" | "draining" | "drained" = "decoding";

  constructor(audio: Audio, listener: QueueListener) {
    this.#listener = listener;
    this.#adaptation = new Adaptation([audio.rendition]);
    this.samples = new SampleQueue(this.#adaptation, 0, listener);
  }

  get isDrained(): boolean {
    return this.#state === "drained";
  }

  reaches(time: number): boolean {
    return this.#decodedEnd > time;
  }

  isReady(time: number): boolean {
    return this.isDrained || this.reaches(time + ENOUGH);
  }

  seek(time: number): void {
    this.close();
    this.samples = new SampleQueue(this.#adaptation, time - PRE_ROLL, this.#listener);
    this.#blocks = [];
    this.#played = 0;
    this.#givenEnd = this.#decodedEnd = -Infinity;
    this.#state = "decoding";
  }

  pump(time: number, speed: number): void {
    while ((this.#blocks[0]?.end ?? Infinity) < time) {
      this.#blocks.shift();
      this.#played = Math.max(this.#played - 1, 0);
    }
    // The second test gets past a gap in the track, and past samples that do not decode.
    while (
      this.#givenEnd < time + AHEAD * Math.max(speed, 1) ||
      (!this.isReady(time) && !this.#decoder?.decodeQueueSize)
    ) {
      const sample = this.samples.take();
      if (!sample) break;
      this.#decode(sample);
    }
    if (this.#state === "decoding" && this.samples.isExhausted) void this.#drain();
  }

  /** Gives the speaker the blocks that it does not have. */
  playOn(speaker: Speaker): void {
    for (const block of this.#blocks.slice(this.#played)) speaker.play(block);
    this.#played = this.#blocks.length;
  }

  /** The speaker has dropped its blocks. */
  rewind(): void {
    this.#played = 0;
  }

  close(): void {
    this.samples.close();
    if (this.#decoder?.state === "configured") this.#decoder.close();
  }

  #decode({ config, data, time, duration }: Sample<AudioDecoderConfig>): void {
    if (this.#decoder?.state !== "configured") {
      this.#times = [];
      this.#decoder = new AudioDecoder({
        output: (sound) => {
          this.#receive(sound);
        },
        // That closes the decoder, and the sound that was in it is lost.
        error: (error) => {
          this.#listener.damaged(`The sound is damaged: ${error.message}`);
          this.#listener.changed();
        },
      });
      this.#decoder.ondequeue = () => {
        this.#listener.changed();
      };
      this.#decoder.configure(config);
    }
    // Decoders rewrite timestamps, each in its own way, so the times wait beside it.
    this.#decoder.decode(new EncodedAudioChunk({ type: "key", timestamp: 0, data }));
    this.#times.push(time);
    this.#givenEnd = time + duration;
  }

  async #drain(): Promise<void> {
    this.#state = "draining";
    const { samples } = this;
    await this.#decoder?.flush().catch(() => undefined);
    if (samples !== this.samples) return;
    this.#state = "drained";
    this.#listener.changed();
  }

  #receive(sound: AudioData): void {
    const { sampleRate, numberOfFrames } = sound;
    const channels = Array.from({ length: sound.numberOfChannels }, (_, planeIndex) => {
      const channel = new Float32Array(numberOfFrames);
      sound.copyTo(channel, { planeIndex, format: "f32-planar" });
      return channel;
    });
    sound.close();
    const listed = this.#times.shift() ?? this.#decodedEnd;
    const time = Math.abs(listed - this.#decodedEnd) <= MOST_DRIFT ? this.#decodedEnd : listed;
    this.#decodedEnd = time + numberOfFrames / sampleRate;
    this.#blocks.push({ time, end: this.#decodedEnd, sampleRate, channels });
    this.#listener.changed();
  }
}
