// Plays decoded sound through Web Audio, and tells the time of what is being heard.

import { type Channels, Stretcher } from "./stretcher.js";

/** Seconds from a start to the first sample, so that the audio thread has it in time. */
const LEAD = 0.05;

export interface SoundBlock {
  time: number;
  end: number;
  sampleRate: number;
  channels: Channels;
}

/** Blocks without a gap between them. */
interface Run {
  /** In the presentation, and on the context's clock. */
  end: number;
  nextAt: number;
  stretcher?: Stretcher;
}

export class Speaker {
  readonly #context: AudioContext;
  readonly #gain: GainNode;
  readonly #sources = new Set<AudioBufferSourceNode>();
  /** `time` in the presentation sounds `at` on the context's clock. */
  #anchor = { time: 0, at: 0, speed: 1 };
  #run?: Run;

  /** At the track's own rate, blocks join without resampling, and so without clicks. */
  constructor(sampleRate: number, onStateChange: () => void) {
    this.#context = new AudioContext({ sampleRate });
    this.#context.onstatechange = onStateChange;
    const { destination } = this.#context;
    // Otherwise 5.1 is mixed down to stereo.
    if (destination.maxChannelCount >= 6) destination.channelCount = 6;
    this.#gain = new GainNode(this.#context);
    this.#gain.connect(destination);
  }

  /** Not until the browser allows sound, nor while a call interrupts it. */
  get isRunning(): boolean {
    return this.#context.state === "running";
  }

  set volume(volume: number) {
    this.#gain.gain.value = volume;
  }

  /** An idle context would keep the device awake. */
  setAwake(isAwake: boolean): void {
    (isAwake ? this.#context.resume() : this.#context.suspend()).catch(() => undefined);
  }

  /** Makes `time` the next to be heard, and gives the clock of the presentation. */
  start(time: number, speed: number): () => number {
    this.stop();
    const at = this.#context.currentTime + LEAD;
    this.#anchor = { time, at, speed };
    return () => time + (this.#heard() - at) * speed;
  }

  stop(): void {
    for (const source of this.#sources) source.stop();
    this.#sources.clear();
    this.#run = undefined;
  }

  /** Takes blocks in their order. */
  play({ time, end, sampleRate, channels }: SoundBlock): void {
    const { speed, at } = this.#anchor;
    if (this.#run?.end !== time) {
      const nextAt = Math.round((at + (time - this.#anchor.time) / speed) * sampleRate) / sampleRate;
      this.#run = { end, nextAt, stretcher: speed === 1 ? undefined : new Stretcher(sampleRate, speed) };
    }
    const run = this.#run;
    const samples = run.stretcher?.push(channels) ?? channels;
    const length = samples[0]?.length ?? 0;
    const from = run.nextAt;
    run.end = end;
    run.nextAt += length / sampleRate;
    const start = Math.max(from, at, this.#context.currentTime);
    if (start >= run.nextAt) return;
    const buffer = new AudioBuffer({ length, sampleRate, numberOfChannels: samples.length });
    samples.forEach((channel, index) => {
      buffer.copyToChannel(channel, index);
    });
    const source = new AudioBufferSourceNode(this.#context, { buffer });
    source.onended = () => this.#sources.delete(source);
    source.connect(this.#gain);
    source.start(start, start - from);
    this.#sources.add(source);
  }

  close(): void {
    this.#context.onstatechange = null;
    void this.#context.close();
  }

  /** The context's time of what leaves the loudspeaker now. */
  #heard(): number {
    const { contextTime = 0, performanceTime = 0 } = this.#context.getOutputTimestamp();
    if (performanceTime === 0) return 0;
    return Math.min(contextTime + (performance.now() - performanceTime) / 1000, this.#context.currentTime);
  }
}
