// Decodes a file with the WebAssembly module in Node.js, for `scripts/web md5`, the tests and bench/decode.py.
// Without --md5, the pictures are discarded.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";

import { attempt, receiveAll } from "../decoder/outcomes.js";
import { kindOf } from "../media/kind.js";
import { Decoder, initSync, type Picture, Pixels } from "../wasm/r266.js";
import { videoOfTransportStream } from "./transport-stream.js";

/** Keeps the decoder's copy of the input small. */
const PIECE_BYTES = 1 << 20;

interface Input {
  description: Uint8Array;
  pieces: { data: Uint8Array; isHidden?: boolean }[];
}

async function read(path: string): Promise<Input> {
  const file = readFileSync(path);
  const kind = kindOf(file.subarray(0, 1024));
  if (kind === "MP4") {
    const { readMovie } = await import("../media/mp4.js");
    const bytes = new Uint8Array(file);
    const movie = await readMovie({
      read: (offset, length) => Promise.resolve(bytes.subarray(offset, offset + length)),
    });
    const { config, samples, start } = movie.video();
    const pieces = samples.map(({ offset, size, time }) => ({
      data: bytes.subarray(offset, offset + size),
      isHidden: time < start,
    }));
    return { description: config?.description ?? new Uint8Array(), pieces };
  }
  if (kind && kind !== "Annex B" && kind !== "MPEG-TS") throw new Error(`it is ${kind}, not Annex B, MP4 or MPEG-TS`);
  const stream = kind === "MPEG-TS" ? videoOfTransportStream(file) : file;
  const length = Math.ceil(stream.length / PIECE_BYTES);
  const pieces = Array.from({ length }, (_, index) => ({
    data: stream.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES),
  }));
  return { description: new Uint8Array(), pieces };
}

async function decode(path: string, printsSum: boolean): Promise<void> {
  const { description, pieces } = await read(path);
  const { memory } = initSync({ module: readFileSync(new URL("../wasm/r266_bg.wasm", import.meta.url)) });
  const pixels = new Pixels();
  const sum = createHash("md5");
  const HIDDEN = 1;
  let pictures = 0;
  const take = (picture: Picture): void => {
    if (picture.label === HIDDEN) return;
    pictures++;
    if (!printsSum) return;
    pixels.takeRaw(picture);
    sum.update(new Uint8Array(memory.buffer, pixels.address, pixels.length));
  };
  const report = (message: string): void => {
    console.error(`${path}: ${message}`);
    process.exitCode = 1;
  };
  attempt(() => {
    const decoder = new Decoder(description, false, false);
    for (const { data, isHidden } of pieces) {
      attempt(() => {
        decoder.send(data, isHidden ? HIDDEN : 0);
      }, report);
      receiveAll(decoder, take, report);
    }
    decoder.drain();
    receiveAll(decoder, take, report);
    decoder.free();
  }, report);
  pixels.free();
  if (pictures === 0) throw new Error("it has no H.266 picture that can be decoded");
  if (printsSum) console.log(sum.digest("hex"));
}

const { values, positionals } = parseArgs({
  options: { md5: { type: "boolean", default: false } },
  allowPositionals: true,
});
for (const path of positionals) {
  await decode(path, values.md5).catch((error: unknown) => {
    console.error(`${path}: ${error instanceof Error ? error.message : String(error)}`);
    process.exit(1);
  });
}
