// The worker, which holds one instance of the WebAssembly module.

import load, { type AccessUnit, Decoder, Indexer, type Picture } from "../wasm/r266.js";
import { FrameMaker } from "./frames.js";
import { attempt, receiveAll } from "./outcomes.js";
import type { IndexEntry, Reply, Request, Settings, Timing } from "./protocol.js";

/** Far more chunks than a decoder holds back. */
const TIMINGS_KEPT = 1024;

let frames: FrameMaker | undefined;
let session: { decoder: Decoder; settings: Settings } | undefined;
const timings: Timing[] = [];
let nextLabel = 0;

function reply(message: Reply, transfer: Transferable[] = []): void {
  postMessage(message, { transfer });
}

function report(message: string, unsupported: boolean): void {
  reply({ kind: "fault", message, unsupported });
}

function output(): void {
  if (!session || !frames) return;
  const { decoder, settings } = session;
  const maker = frames;
  const send = (picture: Picture): void => {
    const frame = maker.make(picture, timings[picture.label] ?? { timestamp: 0 }, settings);
    const blocks = picture.blocks();
    reply({ kind: "frame", frame, blocks }, [frame, blocks.buffer as ArrayBuffer]);
  };
  receiveAll(decoder, send, report);
}

function decode(data: Uint8Array, timing: Timing): void {
  const label = nextLabel;
  nextLabel = (label + 1) % TIMINGS_KEPT;
  timings[label] = timing;
  attempt(() => session?.decoder.send(data, label), report);
  session?.decoder.endAccessUnit();
  output();
}

function flush(): void {
  session?.decoder.drain();
  output();
}

function reset(): void {
  session?.decoder.free();
  session = undefined;
}

function configure(settings: Settings): void {
  flush();
  reset();
  attempt(() => {
    session = { decoder: new Decoder(settings.description, settings.filmGrain, settings.blocks), settings };
  }, report);
}

async function index(stream: Blob): Promise<IndexEntry[]> {
  const indexer = new Indexer();
  const entries: IndexEntry[] = [];
  const add = (unit: AccessUnit): void => {
    const { offset, startsSequence, orderCount, shown, temporalId, frameRate } = unit;
    const parameterSets = unit.keyframe ? indexer.parameterSets() : undefined;
    entries.push({ offset, startsSequence, orderCount, shown, temporalId, frameRate, parameterSets });
  };
  const reader = stream.stream().getReader();
  for (let ended = false; !ended;) {
    const { done, value = new Uint8Array() } = await reader.read();
    ended = done;
    attempt(() => {
      indexer.send(value);
    }, report);
    receiveAll(indexer, add, report);
  }
  indexer.free();
  return entries;
}

async function serve(request: Request): Promise<void> {
  const start = performance.now();
  let entries;
  if (request.kind === "load") frames = new FrameMaker((await load({ module_or_path: request.module })).memory);
  else if (request.kind === "configure") configure(request.settings);
  else if (request.kind === "decode") decode(request.data, request.timing);
  else if (request.kind === "flush") flush();
  else if (request.kind === "reset") reset();
  else entries = await index(request.stream);
  reply({ kind: "done", seconds: (performance.now() - start) / 1000, index: entries });
}

let served = Promise.resolve();
addEventListener("message", ({ data }: MessageEvent<Request>) => {
  // After a trap this stays rejected, so the instance is never entered again.
  served = served.then(() => serve(data));
  served.catch((error: unknown) => {
    reply({ kind: "trap", message: String(error) });
  });
});
