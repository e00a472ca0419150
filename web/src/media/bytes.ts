// Random access to a file.

import type { Network } from "./network.js";

/** Sound and pictures lie interleaved, so both read through one cache of blocks. */
const BLOCK_BYTES = 128 << 10;
const BLOCKS_KEPT = 256;

export interface ByteSource {
  /** Fewer bytes come only at the end of the file. */
  read(offset: number, length: number): Promise<Uint8Array>;
}

export function blobSource(blob: Blob): ByteSource {
  return { read: async (offset, length) => new Uint8Array(await blob.slice(offset, offset + length).arrayBuffer()) };
}

export class RangeSource implements ByteSource {
  /** After redirects. */
  finalUrl: string;
  readonly #url: string;
  readonly #network: Network;
  /** By number, the least recently used first. */
  readonly #blocks = new Map<number, Promise<Blob>>();
  /** What a server without ranges has sent. */
  #whole?: Blob;

  constructor(url: string, network: Network) {
    this.#url = this.finalUrl = url;
    this.#network = network;
  }

  async read(offset: number, length: number): Promise<Uint8Array> {
    if (this.#whole) return blobSource(this.#whole).read(offset, length);
    const first = Math.floor(offset / BLOCK_BYTES);
    const end = Math.ceil((offset + length) / BLOCK_BYTES);
    const blocks = [];
    for (let number = first; number < end; number++) {
      const block = this.#blocks.get(number) ?? this.#request(number, end);
      this.#blocks.delete(number);
      this.#blocks.set(number, block);
      blocks.push(block);
    }
    for (const number of this.#blocks.keys()) {
      if (this.#blocks.size > BLOCKS_KEPT) this.#blocks.delete(number);
    }
    return blobSource(new Blob(await Promise.all(blocks))).read(offset - first * BLOCK_BYTES, length);
  }

  async whole(): Promise<Blob> {
    const first = await this.#blocks.get(0);
    this.#whole ??= first && first.size < BLOCK_BYTES ? first : (await this.#network.download(this.#url)).body;
    return this.#whole;
  }

  /** Asks for the run of missing blocks from `first` on, and gives the first. */
  #request(first: number, end: number): Promise<Blob> {
    let count = 1;
    while (first + count < end && !this.#blocks.has(first + count)) count++;
    const run = this.#download(first * BLOCK_BYTES, count * BLOCK_BYTES);
    const block = async (index: number): Promise<Blob> =>
      (await run).slice(index * BLOCK_BYTES, (index + 1) * BLOCK_BYTES);
    for (let index = 1; index < count; index++) this.#blocks.set(first + index, block(index));
    return block(0);
  }

  async #download(offset: number, length: number): Promise<Blob> {
    const { body, url, isWhole } = await this.#network.download(this.#url, { range: { offset, length } });
    this.finalUrl = url;
    if (!isWhole) return body;
    this.#whole = body;
    return body.slice(offset, offset + length);
  }
}
