// Downloads that outlast a stalled or failing server.

import { Failure } from "./failure.js";

/** Milliseconds without a byte until `stalled`, as in `<video>`, and until the request is made again. */
const STALLED_AFTER = 3000;
const RETRY_AFTER = 10_000;
/** The pauses before further attempts, in milliseconds. A server that has never answered gets only the first two. */
const BACKOFF = [250, 1000, 2000, 4000, 8000, 8000];

export interface ByteRange {
  offset: number;
  length: number;
}

export interface Download {
  body: Blob;
  /** After redirects. */
  url: string;
  /** The body is the whole file, whatever was asked for. */
  isWhole: boolean;
}

export interface DownloadOptions {
  range?: ByteRange;
  signal?: AbortSignal;
  onBytes?: (count: number) => void;
}

export class Network {
  #hasAnswered = false;

  constructor(
    /** Ends every download. */
    readonly signal: AbortSignal,
    private readonly credentials: RequestCredentials,
    private readonly onStalled: () => void,
  ) {}

  async download(url: string, options: DownloadOptions = {}): Promise<Download> {
    const signal = options.signal ? AbortSignal.any([this.signal, options.signal]) : this.signal;
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#attempt(url, { ...options, signal });
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof Failure) throw error;
        const pause = this.#hasAnswered || attempt < 2 ? BACKOFF[attempt] : undefined;
        // The browser does not say which it was.
        const cause =
          error instanceof TypeError
            ? "the server cannot be reached, or does not allow this page (CORS)"
            : (error as Error).message;
        if (pause === undefined) throw new Failure("network", `${nameOf(url)} cannot be loaded: ${cause}.`);
        await new Promise((resolve) => setTimeout(resolve, pause));
      }
    }
  }

  async bytes(url: string, options: DownloadOptions = {}): Promise<Uint8Array> {
    const { body, isWhole } = await this.download(url, options);
    const { range } = options;
    const part = isWhole && range ? body.slice(range.offset, range.offset + range.length) : body;
    return new Uint8Array(await part.arrayBuffer());
  }

  async #attempt(
    url: string,
    { range, signal, onBytes }: DownloadOptions & { signal: AbortSignal },
  ): Promise<Download> {
    const silence = new AbortController();
    let timers: ReturnType<typeof setTimeout>[] = [];
    const watch = (): void => {
      timers.forEach(clearTimeout);
      const giveUp = (): void => {
        silence.abort(new Error("the server has stopped sending"));
      };
      timers = [setTimeout(this.onStalled, STALLED_AFTER), setTimeout(giveUp, RETRY_AFTER)];
    };
    try {
      watch();
      const response = await fetch(url, {
        headers: range && { Range: `bytes=${range.offset}-${range.offset + range.length - 1}` },
        credentials: this.credentials,
        signal: AbortSignal.any([signal, silence.signal]),
      });
      const { status } = response;
      if (status === 416) return { body: new Blob(), url, isWhole: false };
      if (status >= 500 || status === 408 || status === 429) throw new Error(`the server answered ${status}`);
      if (!response.ok) throw new Failure("network", `${nameOf(url)} cannot be loaded: the server answered ${status}.`);
      this.#hasAnswered = true;
      const pieces = [];
      const reader = response.body?.getReader();
      for (let piece = await reader?.read(); piece?.value; piece = await reader?.read()) {
        watch();
        pieces.push(piece.value);
        onBytes?.(piece.value.length);
      }
      return { body: new Blob(pieces), url: response.url || url, isWhole: status !== 206 };
    } finally {
      timers.forEach(clearTimeout);
    }
  }
}

/** Without the query, which may hold a token. */
function nameOf(url: string): string {
  return new URL(url).pathname.split("/").pop() || "The file";
}
