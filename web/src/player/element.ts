// <r266-video>: the states, methods and events of `<video>` (HTML, "Media elements"), over a `Playback`.

import { Failure } from "../media/failure.js";
import { Network } from "../media/network.js";
import { open } from "../media/open.js";
import { VideoAttributes } from "./attributes.js";
import { Captions } from "./captions.js";
import { Playback, type PlaybackListener } from "./playback.js";
import { allowsSound, canPlayType } from "./policy.js";
import { whyNoSound } from "./sound-feed.js";
import { normalised, type Range, timeRanges } from "./time-ranges.js";
import type { Frame } from "./video-feed.js";
import { View } from "./view.js";

/** Milliseconds between `timeupdate` events. */
const TIME_UPDATE_INTERVAL = 200;

/** All that belongs to one source, and goes with the next `load()`. */
class Source {
  readonly unloading = new AbortController();
  url = "";
  isFetched = false;
  playback?: Playback;
  hasSound = false;
  error: Failure | null = null;
  readyState = 0;
  /** Where the latest seek went, or where playback will start. */
  position = 0;
  seeking = false;
  showsPoster = true;
  mayAutoplay = true;
  played: Range[] = [];
  shownFrames = 0;
}

/** Plays H.266 from MP4, HLS or a bare stream. It also fires `warning`, an `ErrorEvent`, at damage that it gets past. */
export class R266VideoElement extends VideoAttributes {
  static readonly observedAttributes = [
    "src",
    "poster",
    "controls",
    "muted",
    "preload",
    "autoplay",
    "blocks",
    "width",
    "height",
  ];

  readonly #view = new View(this);
  readonly #captions = new Captions(this.#view.captions, (message) => {
    this.#warn(message);
  });
  #source = new Source();
  #controls?: Promise<HTMLElement>;
  #paused = true;
  #volume = 1;
  #muted = false;
  #playbackRate = 1;
  #defaultPlaybackRate = 1;
  #playRequests: { resolve(): void; reject(reason: DOMException): void }[] = [];
  #frameCallbacks = new Map<number, VideoFrameRequestCallback>();
  #frameCallbackCount = 0;
  #lastTimeUpdate = 0;

  constructor() {
    super();
    new MutationObserver(() => {
      this.#readChildren();
    }).observe(this, { childList: true });
  }

  connectedCallback(): void {
    // What a script has set before the element was defined would hide the accessors.
    for (const [name, value] of Object.entries(this).filter(([key]) => key in R266VideoElement.prototype)) {
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
    this.#readChildren();
  }

  /** Nothing else would end the worker, so a removed element unloads. It comes back where it was. */
  disconnectedCallback(): void {
    queueMicrotask(() => {
      if (this.isConnected) return;
      this.pause();
      const position = this.currentTime;
      this.#unload();
      this.#source.position = position;
    });
  }

  attributeChangedCallback(name: string, before: string | null, value: string | null): void {
    if (name === "src" && value !== null) this.load();
    else if (name === "poster") this.#updatePoster();
    else if (name === "controls") void this.#updateControls();
    else if (name === "muted") this.muted = value !== null;
    else if (name === "width" || name === "height") this.#view.setSize(this.width, this.height);
    else if (name === "preload" || name === "autoplay") this.#preload();
    else if (name === "blocks" && (before === null) !== (value === null))
      this.#source.playback?.seek(this.currentTime, this.blocks);
  }

  get currentSrc(): string {
    return this.#source.url;
  }
  get error(): MediaError | null {
    return this.#source.error;
  }
  get readyState(): number {
    return this.#source.readyState;
  }
  get paused(): boolean {
    return this.#paused;
  }
  get seeking(): boolean {
    return this.#source.seeking;
  }
  get videoWidth(): number {
    return this.#view.width;
  }
  get videoHeight(): number {
    return this.#view.height;
  }
  get textTracks(): TextTrackList {
    return this.#captions.owner.textTracks;
  }

  get duration(): number {
    return (this.readyState > this.HAVE_NOTHING ? this.#source.playback?.duration : undefined) ?? NaN;
  }

  get ended(): boolean {
    const hasEnded = this.readyState > this.HAVE_NOTHING && (this.#source.playback?.hasEnded ?? false);
    return hasEnded && !this.seeking && !this.loop;
  }

  get networkState(): number {
    const { url, error, isFetched, playback } = this.#source;
    if (error) return this.readyState === this.HAVE_NOTHING ? this.NETWORK_NO_SOURCE : this.NETWORK_IDLE;
    if (!url) return this.NETWORK_EMPTY;
    return (playback?.isLoading ?? isFetched) ? this.NETWORK_LOADING : this.NETWORK_IDLE;
  }

  get buffered(): TimeRanges {
    return timeRanges([[this.#source.position, this.#source.playback?.loadedEnd ?? 0]]);
  }
  get seekable(): TimeRanges {
    return timeRanges([[0, this.duration]]);
  }
  get played(): TimeRanges {
    return timeRanges([...this.#source.played, [this.#source.position, this.currentTime]]);
  }

  get currentTime(): number {
    return this.#source.playback?.time ?? this.#source.position;
  }
  set currentTime(value: number) {
    const time = finite(value, "currentTime");
    const source = this.#source;
    if (source.error) return;
    source.played = normalised([...source.played, [source.position, this.currentTime]]);
    source.position = Math.min(Math.max(time, 0), source.playback?.duration ?? Infinity);
    if (source.readyState > this.HAVE_NOTHING) {
      Object.assign(source, { seeking: true, readyState: this.HAVE_METADATA });
      this.#hidePoster();
      this.#fire("seeking");
    }
    source.playback?.seek(source.position, this.blocks);
  }

  get volume(): number {
    return this.#volume;
  }
  set volume(value: number) {
    const volume = finite(value, "volume");
    if (volume < 0 || volume > 1) throw new DOMException(`The volume ${volume} is not from 0 to 1.`, "IndexSizeError");
    this.#setVolume(volume, this.#muted);
  }

  get muted(): boolean {
    return this.#muted;
  }
  set muted(value: boolean) {
    this.#setVolume(this.#volume, value);
  }

  get playbackRate(): number {
    return this.#playbackRate;
  }
  set playbackRate(value: number) {
    const rate = supportedRate(value);
    if (rate === this.#playbackRate) return;
    this.#playbackRate = rate;
    this.#fire("ratechange");
    if (this.#source.playback) this.#source.playback.speed = rate;
  }

  get defaultPlaybackRate(): number {
    return this.#defaultPlaybackRate;
  }
  set defaultPlaybackRate(value: number) {
    this.#defaultPlaybackRate = supportedRate(value);
    this.#fire("ratechange");
  }

  canPlayType(type: string): CanPlayTypeResult {
    return canPlayType(type);
  }

  load(): void {
    this.#unload();
    this.playbackRate = this.#defaultPlaybackRate;
    this.#select();
  }

  play(): Promise<void> {
    if (!this.#source.url) this.#select();
    const source = this.#source;
    if (source.error) return Promise.reject(new DOMException(source.error.message, "NotSupportedError"));
    if (!this.#mayPlay())
      return Promise.reject(new DOMException("Sound may start only after a click or a key.", "NotAllowedError"));
    const playing = new Promise<void>((resolve, reject) => this.#playRequests.push({ resolve, reject }));
    if (this.currentTime >= this.duration) this.currentTime = 0;
    if (this.#paused) this.#start();
    else if (source.readyState >= this.HAVE_FUTURE_DATA) this.#settlePlayRequests();
    return playing;
  }

  pause(): void {
    this.#source.mayAutoplay = false;
    if (this.#paused) return;
    this.#setPaused(true);
    this.#fire("timeupdate", "pause");
    this.#settlePlayRequests(new DOMException("pause() interrupted play().", "AbortError"));
  }

  addTextTrack(kind: TextTrackKind, label?: string, language?: string): TextTrack {
    return this.#captions.owner.addTextTrack(kind, label, language);
  }

  getVideoPlaybackQuality(): Omit<VideoPlaybackQuality, "corruptedVideoFrames"> {
    const droppedVideoFrames = this.#source.playback?.droppedFrames ?? 0;
    return {
      creationTime: performance.now(),
      droppedVideoFrames,
      totalVideoFrames: this.#source.shownFrames + droppedVideoFrames,
    };
  }

  requestVideoFrameCallback(callback: VideoFrameRequestCallback): number {
    this.#frameCallbacks.set(++this.#frameCallbackCount, callback);
    return this.#frameCallbackCount;
  }

  cancelVideoFrameCallback(handle: number): void {
    this.#frameCallbacks.delete(handle);
  }

  /** Listeners run after the change that they are told of, and never for a source that is gone. */
  #fire(...events: (string | Event)[]): void {
    const source = this.#source;
    for (const event of events) {
      queueMicrotask(() => {
        if (source === this.#source) this.dispatchEvent(typeof event === "string" ? new Event(event) : event);
      });
    }
  }

  #readChildren(): void {
    this.#captions.setChildren(Array.from(this.querySelectorAll<HTMLTrackElement>(":scope > track")));
    if (this.#source.url) return;
    // The child that has come may be the first that can play.
    if (this.#source.error) this.#unload();
    this.#select();
  }

  #select(): void {
    const children = Array.from(this.querySelectorAll<HTMLSourceElement>(":scope > source"));
    const url =
      this.src || children.find(({ type, media }) => (!type || canPlayType(type)) && matchMedia(media).matches)?.src;
    if (!url) {
      if (children.length > 0) this.#fail(new Failure("unsupported", "None of the sources is H.266 in MP4 or HLS."));
      return;
    }
    this.#source.url = url;
    this.#fire("loadstart");
    // The attributes that follow `src` are not set yet.
    queueMicrotask(() => {
      this.#preload();
      if (!this.#source.isFetched) this.#fire("suspend");
    });
  }

  #preload(): void {
    const source = this.#source;
    if (source.playback) source.playback.preloads ||= this.preload === "auto" || this.autoplay;
    if (!source.url || source.isFetched || (this.preload === "none" && !this.autoplay && this.#paused)) return;
    source.isFetched = true;
    this.#open(source).catch((error: unknown) => {
      if (source === this.#source) this.#fail(Failure.from(error));
    });
  }

  async #open(source: Source): Promise<void> {
    const { signal } = source.unloading;
    if (!URL.canParse(source.url)) throw new Failure("unsupported", "The address of the video is not valid.");
    this.#captions.owner.crossOrigin = this.crossOrigin;
    const credentials = this.crossOrigin === "use-credentials" ? "include" : "same-origin";
    const presentation = await open(
      source.url,
      new Network(signal, credentials, () => {
        this.#fire("stalled");
      }),
    );
    const silence = presentation.audio && (await whyNoSound(presentation.audio));
    signal.throwIfAborted();
    if (silence) {
      presentation.audio = undefined;
      this.#warn(`The video plays without its sound: ${silence}.`);
    }
    this.#captions.setSubtitles(presentation.subtitles);
    const playback = (source.playback = new Playback(presentation, this.#listener(source)));
    source.hasSound = presentation.audio !== undefined;
    source.position = Math.min(source.position || fragmentTime(source.url), playback.duration);
    playback.preloads = this.preload === "auto" || this.autoplay;
    playback.seek(source.position, this.blocks);
    playback.volume = this.#muted ? 0 : this.#volume;
    playback.speed = this.#playbackRate;
    playback.isPlaying = !this.#paused;
  }

  #listener(source: Source): PlaybackListener {
    return {
      show: (frame) => {
        this.#show(frame);
      },
      arrived: () => {
        if (source.readyState === this.HAVE_NOTHING) this.#fire("durationchange", "loadedmetadata", "loadeddata");
        const wasSeeking = source.seeking;
        if (wasSeeking) this.#fire("timeupdate", "seeked");
        Object.assign(source, { seeking: false, readyState: Math.max(source.readyState, this.HAVE_CURRENT_DATA) });
        this.#captions.update(this.currentTime);
        if (wasSeeking && this.#paused && this.ended) this.#fire("ended");
      },
      readinessChanged: (isReady) => {
        this.#setReady(isReady);
      },
      advanced: () => {
        this.#captions.update(this.currentTime);
        if (performance.now() - this.#lastTimeUpdate < TIME_UPDATE_INTERVAL) return;
        this.#lastTimeUpdate = performance.now();
        this.#fire("timeupdate");
      },
      ended: () => {
        if (this.loop) {
          this.currentTime = 0;
          return;
        }
        this.pause();
        this.#fire("ended");
      },
      loadingChanged: () => {
        this.#fire("progress", ...(source.playback?.isLoading ? [] : ["suspend"]));
      },
      damaged: (message) => {
        this.#warn(message);
      },
      failed: (failure) => {
        this.#fail(failure);
      },
    };
  }

  #unload(): void {
    const { url, playback, unloading } = this.#source;
    playback?.close();
    unloading.abort();
    this.#source = new Source();
    this.#view.clear();
    this.#updatePoster();
    this.#captions.setSubtitles([]);
    if (!url) return;
    this.#paused = true;
    this.#settlePlayRequests(new DOMException("A new source interrupted play().", "AbortError"));
    this.#fire("abort", "emptied");
  }

  #mayPlay(): boolean {
    const { playback, hasSound } = this.#source;
    return !this.#paused || this.#muted || this.#volume === 0 || (playback && !hasSound) || allowsSound();
  }

  #start(): void {
    this.#source.mayAutoplay = false;
    this.#hidePoster();
    const isReady = this.readyState >= this.HAVE_FUTURE_DATA;
    this.#fire("play", isReady ? "playing" : "waiting");
    if (isReady) this.#settlePlayRequests();
    this.#setPaused(false);
    this.#preload();
  }

  #setPaused(paused: boolean): void {
    this.#paused = paused;
    if (this.#source.playback) this.#source.playback.isPlaying = !paused;
  }

  #setReady(isReady: boolean): void {
    const source = this.#source;
    source.readyState = isReady ? this.HAVE_ENOUGH_DATA : this.HAVE_CURRENT_DATA;
    if (!isReady) {
      this.#fire("timeupdate", "waiting");
      return;
    }
    this.#fire("canplay", ...(this.#paused ? [] : ["playing"]), "canplaythrough");
    if (!this.#paused) this.#settlePlayRequests();
    else if (this.autoplay && source.mayAutoplay && this.#mayPlay()) this.#start();
  }

  #setVolume(volume: number, muted: boolean): void {
    if (volume === this.#volume && muted === this.#muted) return;
    this.#volume = volume;
    this.#muted = muted;
    if (this.#source.playback) this.#source.playback.volume = muted ? 0 : volume;
    this.#fire("volumechange");
  }

  #settlePlayRequests(refusal?: DOMException): void {
    for (const request of this.#playRequests.splice(0)) {
      if (refusal) request.reject(refusal);
      else request.resolve();
    }
  }

  #show(frame: Frame): void {
    const { videoWidth, videoHeight } = this;
    this.#view.draw(frame);
    frame.picture.close();
    const { videoWidth: width, videoHeight: height } = this;
    if (width !== videoWidth || height !== videoHeight) this.#fire("resize");
    const now = performance.now();
    const presentedFrames = ++this.#source.shownFrames;
    const metadata = {
      width,
      height,
      presentedFrames,
      mediaTime: frame.time,
      presentationTime: now,
      expectedDisplayTime: now,
    };
    for (const callback of this.#frameCallbacks.values())
      queueMicrotask(() => {
        callback(now, metadata);
      });
    this.#frameCallbacks.clear();
  }

  #warn(message: string): void {
    this.#view.warn(message);
    this.#fire(new ErrorEvent("warning", { message }));
  }

  #fail(failure: Failure): void {
    const source = this.#source;
    if (source.error) return;
    source.playback?.close();
    source.unloading.abort();
    // As in `<video>`, a source that never gave a picture is one that is not supported.
    const error = source.readyState === this.HAVE_NOTHING ? new Failure("unsupported", failure.message) : failure;
    Object.assign(source, { error, seeking: false });
    this.#view.fail(error.message);
    this.#fire("error");
    this.#settlePlayRequests(new DOMException(error.message, "NotSupportedError"));
    this.pause();
  }

  #hidePoster(): void {
    this.#source.showsPoster = false;
    this.#updatePoster();
  }

  #updatePoster(): void {
    this.#view.setPoster(this.#source.showsPoster ? this.poster : undefined);
  }

  async #updateControls(): Promise<void> {
    this.#controls ??= import("./controls.js").then(({ addControls }) => addControls(this, this.#view.root));
    (await this.#controls).hidden = !this.controls;
  }
}

/** Scripts pass strings, such as a slider's value. */
function finite(value: unknown, name: string): number {
  if (!Number.isFinite(Number(value))) throw new TypeError(`${name} must be a finite number.`);
  return Number(value);
}

function supportedRate(value: number): number {
  const rate = finite(value, "playbackRate");
  if (rate === 0 || (rate >= 1 / 16 && rate <= 16)) return rate;
  throw new DOMException(`The playback rate ${rate} is neither 0 nor from 0.0625 to 16.`, "NotSupportedError");
}

/** The start that an address such as `film.mp4#t=90` names. */
function fragmentTime(url: string): number {
  return Number(/[#&]t=(?:npt:)?(\d+(?:\.\d+)?)(?:$|[,&])/.exec(new URL(url).hash)?.[1] ?? 0);
}
