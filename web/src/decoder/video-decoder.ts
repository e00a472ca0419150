import { DecoderWorker } from "./decoder-worker.js";
import { missingFeature } from "./module.js";

/**
 * `codec` starts with `vvc1` or `vvi1`, or is `r266` for the extended profile. With a `description`, which is the
 * payload of MP4's `vvcC` box, chunks have lengths before their NAL units. Without one they are Annex B.
 */
export interface R266VideoDecoderConfig extends VideoDecoderConfig {
  /** Whether to add the grain that the stream describes. The default is true. */
  filmGrain?: boolean;
  rotation?: number;
  flip?: boolean;
}

/** `general_profile_idc` of the 16-bit profiles. */
const DEEP_PROFILES = [35, 43, 99];

function checkConfig({ codec, displayAspectWidth: width, displayAspectHeight: height }: R266VideoDecoderConfig): void {
  if (typeof codec !== "string" || !codec.trim()) throw new TypeError("The config has no codec.");
  if ((width !== undefined || height !== undefined) && !(Number(width) > 0 && Number(height) > 0)) {
    throw new TypeError("displayAspectWidth and displayAspectHeight go together, and are above zero.");
  }
}

function whyUnsupported({ codec, hardwareAcceleration }: R266VideoDecoderConfig): string | undefined {
  const [name = "", profile] = codec.split(".");
  if (!["vvc1", "vvi1", "r266"].includes(name)) return `The codec '${codec}' is not H.266.`;
  if (DEEP_PROFILES.includes(Number(profile)))
    return `The codec '${codec}' has 16-bit samples; at most 12 are decoded.`;
  if (hardwareAcceleration === "prefer-hardware") return "This decoder is software.";
  const missing = missingFeature();
  return missing && `This browser has no ${missing}.`;
}

function copyOf(source: AllowSharedBufferSource = new Uint8Array()): Uint8Array {
  const isView = ArrayBuffer.isView(source);
  return (
    isView ? new Uint8Array(source.buffer, source.byteOffset, source.byteLength) : new Uint8Array(source)
  ).slice();
}

/**
 * WebCodecs' `VideoDecoder` for H.266, which decodes in a worker.
 *
 * It differs in one way: damage is reported to `error` and decoding goes on. `state` tells whether an error was fatal.
 */
export class R266VideoDecoder extends EventTarget {
  ondequeue: ((this: R266VideoDecoder, event: Event) => unknown) | null = null;

  readonly #init: VideoDecoderInit;
  #worker?: DecoderWorker;
  #state: CodecState = "unconfigured";
  #needsKey = true;

  constructor(init: VideoDecoderInit) {
    super();
    if (typeof init.output !== "function" || typeof init.error !== "function") {
      throw new TypeError("A decoder needs the callbacks output and error.");
    }
    this.#init = { output: init.output, error: init.error };
    this.addEventListener("dequeue", (event) => this.ondequeue?.(event));
  }

  static isConfigSupported(config: R266VideoDecoderConfig): Promise<VideoDecoderSupport> {
    return new Promise((resolve) => {
      checkConfig(config);
      resolve({ supported: !whyUnsupported(config), config: { ...config } });
    });
  }

  get state(): CodecState {
    return this.#state;
  }

  get decodeQueueSize(): number {
    return this.#worker?.queued ?? 0;
  }

  configure(config: R266VideoDecoderConfig): void {
    checkConfig(config);
    this.#checkOpen();
    this.#state = "configured";
    this.#needsKey = true;
    this.#worker ??= new DecoderWorker({
      frame: (frame) => {
        this.#init.output(frame);
      },
      fault: (error) => {
        this.#init.error(error);
      },
      decoded: () => this.dispatchEvent(new Event("dequeue")),
      failed: (error) => {
        this.#fail(error);
      },
    });
    const refusal = whyUnsupported(config);
    if (refusal) {
      queueMicrotask(() => {
        this.#fail(new DOMException(refusal, "NotSupportedError"));
      });
      return;
    }
    const { displayAspectWidth: width, displayAspectHeight: height, colorSpace } = config;
    this.#worker.configure({
      description: copyOf(config.description),
      // A `VideoColorSpace` cannot be posted.
      colorSpace: colorSpace instanceof VideoColorSpace ? colorSpace.toJSON() : { ...colorSpace },
      displayAspect: width && height && width / height,
      rotation: config.rotation,
      flip: config.flip,
      filmGrain: config.filmGrain ?? true,
      blocks: false,
    });
  }

  /** A chunk is one access unit. */
  decode(chunk: EncodedVideoChunk): void {
    const worker = this.#configuredWorker();
    const key = chunk.type === "key";
    if (this.#needsKey && !key) throw new DOMException("A key chunk must follow configure() and flush().", "DataError");
    this.#needsKey = false;
    const data = new Uint8Array(chunk.byteLength);
    chunk.copyTo(data);
    worker.decode(data, { timestamp: chunk.timestamp, duration: chunk.duration ?? undefined }, key);
  }

  async flush(): Promise<void> {
    const worker = this.#configuredWorker();
    this.#needsKey = true;
    await worker.flush();
  }

  reset(): void {
    this.#checkOpen();
    this.#state = "unconfigured";
    if (this.decodeQueueSize > 0) queueMicrotask(() => this.dispatchEvent(new Event("dequeue")));
    this.#worker?.reset();
  }

  close(): void {
    this.#checkOpen();
    this.#state = "closed";
    this.#worker?.close();
  }

  #checkOpen(): void {
    if (this.#state === "closed") throw new DOMException("The decoder is closed.", "InvalidStateError");
  }

  #configuredWorker(): DecoderWorker {
    if (this.#state === "configured" && this.#worker) return this.#worker;
    throw new DOMException(`The decoder is ${this.#state}.`, "InvalidStateError");
  }

  #fail(error: DOMException): void {
    if (this.#state === "closed") return;
    this.#state = "closed";
    this.#worker?.close(error);
    this.#init.error(error);
  }
}
