// The page's side of a worker: it queues requests, and replaces a worker that has trapped.

import { compiledModule } from "./module.js";
import type { IndexEntry, Reply, Request, Settings, Timing } from "./protocol.js";

/** Requests that the worker has at once. More would keep it busy for longer, but delay a reset. */
const WINDOW = 4;

export interface Listener {
  frame(frame: VideoFrame, blocks: Uint16Array): void;
  /** Decoding goes on. */
  fault(error: DOMException): void;
  /** A chunk has left the queue. It took the worker so long. */
  decoded(seconds: number, timing: Timing): void;
  /** The worker cannot start, and is closed. */
  failed(error: DOMException): void;
}

interface Job {
  request: Request;
  key?: boolean;
  /** It gives a new worker the settings of the old. */
  restores?: boolean;
  /** Its replies are of no more use. */
  abandoned?: boolean;
  resolve?: (index: IndexEntry[]) => void;
  reject?: (reason: DOMException) => void;
}

export class DecoderWorker {
  readonly #listener: Listener;
  #worker?: Worker;
  #waiting: Job[] = [];
  #sent: Job[] = [];
  /** Those that the worker had last. */
  #settings?: Settings;
  /** After a trap, the references are gone. */
  #needsKey = false;
  #closed = false;
  #queued = 0;

  constructor(listener: Listener) {
    this.#listener = listener;
    void this.#start();
  }

  /** Chunks that are not yet decoded. */
  get queued(): number {
    return this.#queued;
  }

  /** The frames of earlier chunks still come out. */
  configure(settings: Settings): void {
    this.#add({ request: { kind: "configure", settings } });
  }

  /** `data` must be alone in its buffer, since a message copies all of that. */
  decode(data: Uint8Array, timing: Timing, key: boolean): void {
    this.#queued++;
    this.#add({ request: { kind: "decode", data, timing }, key });
  }

  async flush(): Promise<void> {
    await new Promise((resolve, reject) => {
      this.#add({ request: { kind: "flush" }, resolve, reject });
    });
  }

  index(stream: Blob): Promise<IndexEntry[]> {
    return new Promise((resolve, reject) => {
      this.#add({ request: { kind: "index", stream }, resolve, reject });
    });
  }

  /** Drops all work and the settings. */
  reset(reason = new DOMException("The decoder was reset.", "AbortError")): void {
    for (const job of [...this.#sent, ...this.#waiting]) {
      job.abandoned = true;
      job.reject?.(reason);
    }
    this.#waiting = [];
    this.#queued = 0;
    this.#add({ request: { kind: "reset" } });
  }

  close(reason = new DOMException("The decoder was closed.", "AbortError")): void {
    this.#closed = true;
    this.#worker?.terminate();
    this.#worker = undefined;
    this.reset(reason);
  }

  async #start(): Promise<void> {
    try {
      const module = await compiledModule();
      if (this.#closed) return;
      // Bundlers look for exactly this form.
      const worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
      worker.onmessage = ({ data }: MessageEvent<Reply>) => {
        if (worker === this.#worker) this.#receive(data);
        else if (data.kind === "frame") data.frame.close();
      };
      worker.onerror = (event) => {
        event.preventDefault();
        this.#fail(event.message || "its worker script did not load");
      };
      this.#worker = worker;
      this.#waiting.unshift({ request: { kind: "load", module } });
      this.#send();
    } catch (error) {
      this.#fail(error instanceof Error ? error.message : String(error));
    }
  }

  #fail(cause: string): void {
    if (this.#closed) return;
    const error = new DOMException(`The H.266 decoder cannot start: ${cause}.`, "NotSupportedError");
    this.close(error);
    this.#listener.failed(error);
  }

  #add(job: Job): void {
    this.#waiting.push(job);
    this.#send();
  }

  #send(): void {
    while (this.#worker && this.#sent.length < WINDOW) {
      const job = this.#waiting.shift();
      if (!job) return;
      if (job.request.kind === "decode") {
        this.#needsKey &&= !job.key;
        // An empty chunk keeps the replies in step.
        if (this.#needsKey) job.request = { ...job.request, data: new Uint8Array() };
      }
      this.#sent.push(job);
      this.#worker.postMessage(job.request);
    }
  }

  #receive(reply: Reply): void {
    const job = this.#sent[0];
    if (!job) return;
    if (reply.kind === "frame") {
      if (job.abandoned) reply.frame.close();
      else this.#listener.frame(reply.frame, reply.blocks);
    } else if (reply.kind === "fault") {
      const name = reply.unsupported ? "NotSupportedError" : "EncodingError";
      if (!job.abandoned) this.#listener.fault(new DOMException(reply.message, name));
    } else if (reply.kind === "trap") {
      this.#restart(job, reply.message);
    } else {
      this.#sent.shift();
      if (job.request.kind === "configure") this.#settings = job.request.settings;
      this.#send();
      this.#finish(job, reply.seconds, reply.index);
    }
  }

  #finish(job: Job, seconds: number, index: IndexEntry[] = []): void {
    job.resolve?.(index);
    if (job.request.kind !== "decode" || job.abandoned) return;
    this.#queued--;
    this.#listener.decoded(seconds, job.request.timing);
  }

  /** Goes on from the request after the one that trapped. */
  #restart(job: Job, cause: string): void {
    // These would only trap again.
    if (job.request.kind === "load" || job.restores) {
      this.#fail(cause);
      return;
    }
    this.#worker?.terminate();
    this.#worker = undefined;
    this.#waiting.unshift(
      ...this.#sent
        .splice(0)
        .slice(1)
        .filter((other) => !other.abandoned),
    );
    if (job.request.kind === "configure") this.#settings = job.request.settings;
    if (this.#settings)
      this.#waiting.unshift({ request: { kind: "configure", settings: this.#settings }, restores: true });
    this.#needsKey = true;
    void this.#start();
    const message = `the decoder crashed or ran out of memory (${cause}), and starts again at the next keyframe`;
    const isWanted = !job.abandoned;
    this.#finish(job, 0);
    if (isWanted) this.#listener.fault(new DOMException(message, "EncodingError"));
  }
}
