// Turns decoded pictures into `VideoFrame`s.

import { type Picture, Pixels } from "../wasm/r266.js";
import { colorSpaceOf } from "./colour.js";
import type { Settings, Timing } from "./protocol.js";

/** Beyond this, an aspect is damage, and would ask for a canvas that no browser has. */
const MOST_STRETCH = 4;

export class FrameMaker {
  readonly #memory: WebAssembly.Memory;
  readonly #pixels = new Pixels();
  /** The browser has refused a pixel format. */
  #basic = false;

  constructor(memory: WebAssembly.Memory) {
    this.#memory = memory;
  }

  make(picture: Picture, timing: Timing, settings: Settings): VideoFrame {
    const format = this.#pixels.take(picture, this.#basic) as VideoPixelFormat;
    const bytes = new Uint8Array(this.#memory.buffer, this.#pixels.address, this.#pixels.length);
    const init = {
      ...timing,
      ...displaySize(picture, settings),
      format,
      codedWidth: picture.width,
      codedHeight: picture.height,
      colorSpace: colorSpace(picture, settings, format === "RGBX"),
      rotation: settings.rotation,
      flip: settings.flip,
    };
    try {
      return new VideoFrame(bytes, init);
    } catch (error) {
      if (this.#basic || format === "I420") throw error;
      this.#basic = true;
      return this.make(picture, timing, settings);
    }
  }
}

/** One side grows and neither shrinks, as in `<video>`. */
function displaySize(
  { width, height, aspect }: Picture,
  settings: Settings,
): { displayWidth: number; displayHeight: number } {
  const named = settings.displayAspect ? (settings.displayAspect * height) / width : (settings.sampleAspect ?? aspect);
  const stretch = named <= MOST_STRETCH && named >= 1 / MOST_STRETCH ? named : 1;
  return {
    displayWidth: Math.round(width * Math.max(stretch, 1)),
    displayHeight: Math.round(height / Math.min(stretch, 1)),
  };
}

function colorSpace(picture: Picture, { colorSpace: given }: Settings, isRgb: boolean): VideoColorSpaceInit {
  const own = colorSpaceOf(picture.colour());
  const primaries = given?.primaries ?? own.primaries ?? "bt709";
  const transfer = given?.transfer ?? own.transfer ?? (isRgb ? "iec61966-2-1" : "bt709");
  if (isRgb) return { primaries, transfer, matrix: "rgb", fullRange: true };
  const matrix = [given?.matrix, own.matrix].find((name) => name && name !== "rgb") ?? "bt709";
  return { primaries, transfer, matrix, fullRange: given?.fullRange ?? own.fullRange };
}
