// Test video, made by FFmpeg and the native command in a temporary folder.

import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const web = fileURLToPath(new URL("../..", import.meta.url));
export const folder = mkdtempSync(join(tmpdir(), "r266-web-"));
process.on("exit", () => rmSync(folder, { recursive: true, force: true }));

export function required(name) {
  if (!process.env[name]) throw new Error(`${name} is not set; run the tests with scripts/web test`);
  return process.env[name];
}

/** Runs in the folder, and gives the output. */
export function run(program, words, options = {}) {
  const list = typeof words === "string" ? words.trim().split(/\s+/) : words;
  const { status, error, stdout, stderr } = spawnSync(program, list, { cwd: folder, maxBuffer: 1 << 30, ...options });
  if (status !== 0) throw error ?? new Error(`${program} failed: ${stderr.length > 0 ? stderr : stdout}`);
  return stdout;
}

export const ffmpeg = (words) => run(required("R266_FFMPEG"), `-v error -nostdin -y ${words}`);
export const r266 = (words) => run(join(required("R266_BUILT"), "r266"), words);
export const read = (name) => readFileSync(join(folder, name));
export const write = (name, data) => writeFileSync(join(folder, name), data);

export const CLIP = { width: 320, height: 180, rate: 50, seconds: 4 };

/** Every picture differs from the others. Blurred, the pattern is coded as camera video, out of order. */
export function encode(name, { width, height, rate, seconds, format = "yuv420p", flags = "" }) {
  const pattern = `testsrc2=size=${width}x${height}:rate=${rate}:duration=${seconds},gblur=sigma=1`;
  ffmpeg(`-f lavfi -i ${pattern} -pix_fmt ${format} -f rawvideo source.raw`);
  r266(
    `encode source.raw --size ${width}x${height} --format ${format} --fps ${rate} --preset ultrafast ${flags} -o ${name}`,
  );
}

/** FFmpeg's input of 1 kHz beeps, one at the start of each half second. */
export const beeps = (seconds) => `-f lavfi -i aevalsrc='sin(2000*PI*t)*lt(mod(t,0.5),0.2)/2':s=48000:d=${seconds}`;

/** The payloads of a bare stream's NAL units, with their start codes. */
export function nalUnits(stream) {
  const starts = [];
  for (let at = 0; (at = stream.indexOf(Buffer.of(0, 0, 1), at)) >= 0; at += 3) starts.push(at);
  return starts.map((start, index) => stream.subarray(start, starts[index + 1]));
}

/** The access units of a stream that was encoded with --aud. */
export function accessUnits(stream) {
  const AUD = 20;
  const units = [];
  for (const nal of nalUnits(stream)) {
    if (nal[4] >> 3 === AUD) units.push({ key: nal[5] > 127, parts: [] });
    units.at(-1).parts.push(nal);
  }
  return units.map(({ key, parts }) => ({ key, data: [...Buffer.concat(parts)] }));
}
