// Plays a presentation: one clock, which the sound drives if there is any, and the frames follow.
//
// The clock stands while something is missing, so sound and pictures never drift apart.

import type { Failure } from "../media/failure.js";
import type { Presentation } from "../media/presentation.js";
import { SoundFeed } from "./sound-feed.js";
import { Speaker } from "./speaker.js";
import { type Frame, VideoFeed } from "./video-feed.js";

/** Seconds that are loaded ahead. */
const BUFFER_GOAL = 15;
/** A frame that would be shown later than this after its time, and after its end, is dropped. */
const MOST_LATENESS = 0.03;
/** Seconds for which the sound goes on without pictures, while the decoder may yet catch up. */
const LONGEST_FREEZE = 0.3;
/** A frame is drawn this long before it shows, at 60 Hz. */
const DRAWING_LEAD = 0.008;
/** Milliseconds between updates, for a page that is hidden and gets no animation frames. */
const HIDDEN_TICK = 40;
/** Milliseconds for which a start waits for the sound device, so that the first words are not lost. */
const WAKING_TIME = 1000;

export interface PlaybackListener {
  /** The listener closes the frame's picture. */
  show(frame: Frame): void;
  /** After a seek, the frame of the new position is shown. */
  arrived(): void;
  /** There is now enough, or too little, to play. */
  readinessChanged(isReady: boolean): void;
  advanced(): void;
  ended(): void;
  loadingChanged(): void;
  damaged(message: string): void;
  failed(failure: Failure): void;
}

export class Playback {
  readonly duration: number;
  /** Whether to load ahead before the first play. */
  preloads = false;
  readonly #listener: PlaybackListener;
  readonly #video: VideoFeed;
  readonly #sound?: SoundFeed;
  readonly #soundRate: number;
  #speaker?: Speaker;
  #state: "seeking" | "waiting" | "ready" | "closed" = "seeking";
  #isPlaying = false;
  #speed = 1;
  #volume = 1;
  #time = 0;
  /** Only while time passes. */
  #clock?: { read: () => number; isAudible: boolean };
  #shownEnd = 0;
  #loadedEnd = 0;
  #timer?: ReturnType<typeof setInterval>;
  #animation = 0;
  #waking?: ReturnType<typeof setTimeout>;

  /** Nothing happens before the first `seek`. */
  constructor(presentation: Presentation, listener: PlaybackListener) {
    this.duration = presentation.duration;
    this.#listener = listener;
    const feedListener = {
      changed: () => {
        this.#update(false);
      },
      damaged: (message: string) => {
        listener.damaged(message);
      },
      failed: (failure: Failure) => {
        listener.failed(failure);
      },
    };
    this.#video = new VideoFeed(presentation, feedListener);
    this.#sound = presentation.audio && new SoundFeed(presentation.audio, feedListener);
    this.#soundRate = presentation.audio?.config.sampleRate ?? 0;
  }

  get time(): number {
    if (this.#clock) this.#time = Math.min(Math.max(this.#clock.read(), this.#time), this.duration);
    return this.#time;
  }

  /** The clock passes the end a moment before the last frame is shown. */
  get hasEnded(): boolean {
    const { time } = this;
    return time >= this.duration && !this.#clock && (this.#state === "seeking" || this.#video.reaches(time));
  }

  get loadedEnd(): number {
    return Math.min(this.#video.samples.end, this.#sound?.samples.end ?? Infinity, this.duration);
  }

  get isLoading(): boolean {
    return this.#video.samples.isLoading || (this.#sound?.samples.isLoading ?? false);
  }

  get droppedFrames(): number {
    return this.#video.dropped;
  }

  set volume(volume: number) {
    this.#volume = volume;
    if (!this.#speaker) return;
    this.#speaker.volume = volume;
    // Muted playback may have begun before the browser allowed sound.
    if (this.#isPlaying) this.#speaker.setAwake(true);
  }

  set speed(speed: number) {
    this.#stopClock();
    this.#speed = speed;
    this.#video.adaptation.playbackRate = speed || 1;
    this.#update(false);
  }

  set isPlaying(isPlaying: boolean) {
    this.#isPlaying = isPlaying;
    this.preloads ||= isPlaying;
    this.#stopClock();
    if (isPlaying && this.#sound && !this.#speaker) {
      this.#speaker = new Speaker(this.#soundRate, () => {
        this.#stopClock();
        this.#update(false);
      });
      this.#speaker.volume = this.#volume;
    }
    this.#speaker?.setAwake(isPlaying);
    clearTimeout(this.#waking);
    this.#waking = setTimeout(() => {
      this.#waking = undefined;
      this.#update(false);
    }, WAKING_TIME);
    this.#update(false);
  }

  seek(time: number, wantsBlocks: boolean): void {
    if (this.#state === "closed") return;
    this.#stopClock();
    this.#time = time;
    this.#state = "seeking";
    this.#video.seek(time, wantsBlocks);
    this.#sound?.seek(time);
    this.#fill(time);
    // The frame may be in the queue already.
    setTimeout(() => {
      this.#update(false);
    });
  }

  close(): void {
    this.#stopClock();
    this.#state = "closed";
    this.#video.close();
    this.#sound?.close();
    this.#speaker?.close();
    this.#speaker = undefined;
  }

  /** While the clock runs, only a tick shows a frame. */
  #update(isTick: boolean): void {
    if (this.#state === "closed") return;
    const { time } = this;
    this.#video.due(time);
    this.#fill(time);
    if (!this.#clock) this.#settle(time);
    else if (isTick) this.#advance(time);
    if (this.#speaker && this.#clock?.isAudible) this.#sound?.playOn(this.#speaker);
  }

  #fill(time: number): void {
    this.#video.pump();
    this.#sound?.pump(time, this.#speed);
    const goal = this.preloads ? time + BUFFER_GOAL * Math.max(this.#speed, 1) : 0;
    this.#video.samples.fill(goal);
    this.#sound?.samples.fill(goal);
    if (this.#loadedEnd !== this.loadedEnd) {
      this.#loadedEnd = this.loadedEnd;
      this.#listener.loadingChanged();
    }
  }

  /** While the clock stands: shows the frame of its time, and starts it once there is enough. */
  #settle(time: number): void {
    const video = this.#video;
    if (!video.reaches(time)) return;
    if (video.due(time) || this.#state === "seeking") this.#showNext();
    video.pump();
    const failure = this.#failureAt(time);
    if (failure) {
      this.#listener.failed(failure);
      return;
    }
    if (this.#state === "seeking") {
      this.#state = "waiting";
      this.#listener.arrived();
    }
    if (this.#state === "waiting" && video.isReady && (this.#sound?.isReady(time) ?? true)) {
      this.#state = "ready";
      this.#listener.readinessChanged(true);
    }
    if (this.#state !== "ready" || !this.#isPlaying || this.#clock) return;
    const awaitsSpeaker = this.#waking !== undefined && this.#volume > 0 && this.#speaker?.isRunning === false;
    if (time >= this.duration) this.#listener.ended();
    else if (this.#speed > 0 && !awaitsSpeaker) this.#startClock();
  }

  #advance(time: number): void {
    const video = this.#video;
    const frame = video.due(time + DRAWING_LEAD * this.#speed);
    const isLate =
      frame && !video.reaches(time) && time > Math.max(frame.end, frame.time + MOST_LATENESS * this.#speed);
    if (frame && !isLate) this.#showNext();
    const freeze = video.reaches(time) ? 0 : time - this.#shownEnd;
    if (freeze > 0 && !video.waitsForData) video.noteLateness();
    this.#listener.advanced();

    const lacksSound = this.#sound && !this.#sound.isDrained && !this.#sound.reaches(time);
    const lacksPictures = freeze > (video.waitsForData ? 0 : LONGEST_FREEZE * this.#speed);
    if (time >= this.duration || this.#failureAt(time)) {
      this.#stopClock();
      this.#settle(time);
    } else if (lacksSound || lacksPictures) {
      this.#stopClock();
      this.#state = "waiting";
      this.#listener.readinessChanged(false);
    }
  }

  /** A failure to load counts once all that came before it is played. */
  #failureAt(time: number): Failure | undefined {
    const video = this.#video;
    const sound = this.#sound;
    const ofVideo = video.isDrained && video.isEmpty && time >= this.#shownEnd ? video.samples.failure : undefined;
    return ofVideo ?? (sound?.isDrained && !sound.reaches(time) ? sound.samples.failure : undefined);
  }

  #showNext(): void {
    const frame = this.#video.take();
    if (!frame) return;
    this.#shownEnd = frame.end;
    this.#listener.show(frame);
  }

  #startClock(): void {
    const time = this.#time;
    const speed = this.#speed;
    const since = performance.now();
    this.#clock = this.#speaker?.isRunning
      ? { read: this.#speaker.start(time, speed), isAudible: true }
      : { read: () => time + ((performance.now() - since) / 1000) * speed, isAudible: false };
    const animate = (): void => {
      this.#animation = requestAnimationFrame(animate);
      this.#update(true);
    };
    this.#animation = requestAnimationFrame(animate);
    this.#timer = setInterval(() => {
      this.#update(true);
    }, HIDDEN_TICK);
  }

  #stopClock(): void {
    this.#time = this.time;
    this.#clock = undefined;
    this.#speaker?.stop();
    this.#sound?.rewind();
    cancelAnimationFrame(this.#animation);
    clearInterval(this.#timer);
  }
}
