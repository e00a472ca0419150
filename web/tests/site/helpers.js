// What the tests call in the page, as `helpers`.

import { R266VideoDecoder } from "../../dist/index.js";

const EVENTS = `loadstart durationchange loadedmetadata loadeddata canplay canplaythrough play playing pause waiting
  stalled seeking seeked ended resize emptied error warning ratechange volumechange`.split(/\s+/);

/** Adds an element as `window.video`. It notes its `events`, its `warnings` and the `frames` that it shows. */
function add(attributes) {
  window.video?.remove();
  const video = (window.video = document.createElement("r266-video"));
  Object.assign(video, { events: [], warnings: [], frames: [] });
  for (const type of EVENTS) video.addEventListener(type, () => video.events.push(type));
  video.addEventListener("warning", ({ message }) => video.warnings.push(message));
  const note = (_, frame) => (video.frames.push(frame), video.requestVideoFrameCallback(note));
  video.requestVideoFrameCallback(note);
  for (const [name, value] of Object.entries(attributes)) video.setAttribute(name, value);
  return document.body.appendChild(video);
}

/** The next such event. An error that is not awaited fails the test. */
function event(type) {
  return new Promise((resolve, reject) => {
    window.video.addEventListener(type, resolve, { once: true });
    window.video.addEventListener("error", () => reject(new Error(window.video.error.message)), { once: true });
  });
}

async function until(condition) {
  while (!condition()) {
    if (window.video?.error) throw new Error(window.video.error.message);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

async function open(attributes) {
  const video = add(attributes);
  await event("canplay");
  return video;
}

async function seek(time) {
  window.video.currentTime = time;
  await event("seeked");
}

async function playToEnd() {
  await Promise.all([event("ended"), window.video.play()]);
}

async function bytes(url) {
  return new Uint8Array(await (await fetch(url)).arrayBuffer());
}

function pixels(image, width = image.width, height = image.height) {
  const context = new OffscreenCanvas(width, height).getContext("2d");
  context.drawImage(image, 0, 0);
  return context.getImageData(0, 0, width, height).data;
}

const shown = () => pixels(window.video.shadowRoot.querySelector("canvas"));

function difference(first, second) {
  if (first.length !== second.length) throw new Error(`${first.length} bytes against ${second.length}`);
  let sum = 0;
  let most = 0;
  first.forEach((value, index) => {
    sum += Math.abs(value - second[index]);
    most = Math.max(most, Math.abs(value - second[index]));
  });
  return { mean: sum / first.length, most };
}

/** Whether the element shows exactly that picture of a file of raw 8-bit 4:2:0, as the browser draws it. */
async function showsPicture(url, index) {
  const { videoWidth: codedWidth, videoHeight: codedHeight } = window.video;
  const size = codedWidth * codedHeight * 1.5;
  const response = await fetch(url, { headers: { Range: `bytes=${index * size}-${(index + 1) * size - 1}` } });
  const colorSpace = { primaries: "bt709", transfer: "bt709", matrix: "bt709", fullRange: false };
  const frame = new VideoFrame(await response.arrayBuffer(), {
    format: "I420",
    codedWidth,
    codedHeight,
    timestamp: 0,
    colorSpace,
  });
  const expected = pixels(frame, codedWidth, codedHeight);
  frame.close();
  return difference(shown(), expected).most === 0;
}

async function differenceFromImage(url) {
  const image = await createImageBitmap(await (await fetch(url)).blob(), { colorSpaceConversion: "none" });
  return difference(shown(), pixels(image));
}

/** A decoder with the `frames` and the `errors` that it has given. `send` numbers its chunks as their timestamps. */
function decoder() {
  const made = new R266VideoDecoder({
    output: (frame) => made.frames.push(frame),
    error: (error) => made.errors.push(error),
  });
  let timestamp = 0;
  const send = (units) => {
    for (const { key, data } of units) {
      made.decode(
        new EncodedVideoChunk({ type: key ? "key" : "delta", timestamp: timestamp++, data: Uint8Array.from(data) }),
      );
    }
  };
  return Object.assign(made, { frames: [], errors: [], send });
}

async function samples(frames) {
  const parts = [];
  for (const frame of frames) {
    parts.push(new Uint8Array(frame.allocationSize()));
    await frame.copyTo(parts.at(-1));
  }
  return new Uint8Array(await new Blob(parts).arrayBuffer());
}

/**
 * Listens to what goes to the loudspeaker. `onsets` gets the context's times at which beeps start, with their
 * frequencies, and `heard()` gives the context's time that is leaving the loudspeaker.
 */
function listen() {
  const processor = `registerProcessor("onsets", class extends AudioWorkletProcessor {
    quiet = 0; last = 0;
    process([[samples = new Float32Array(128)]]) {
      samples.forEach((sample, index) => {
        const time = (currentFrame + index) / sampleRate;
        const isLoud = Math.abs(sample) > 0.2;
        if (isLoud && this.quiet > sampleRate / 20) this.beep = { time, periods: 0 };
        if (this.beep && sample > 0 && this.last <= 0) this.beep.periods++;
        if (this.beep && time > this.beep.time + 0.05) this.beep = this.port.postMessage(this.beep);
        this.quiet = isLoud ? 0 : this.quiet + 1;
        this.last = sample;
      });
      return true;
    }
  });`;
  const ear = { onsets: [], heard: () => NaN };
  const { connect } = AudioNode.prototype;
  GainNode.prototype.connect = function (destination) {
    const { context } = this;
    ear.ready = context.audioWorklet
      .addModule(URL.createObjectURL(new Blob([processor], { type: "text/javascript" })))
      .then(() => {
        const node = new AudioWorkletNode(context, "onsets");
        node.port.onmessage = ({ data }) => ear.onsets.push({ time: data.time, frequency: data.periods / 0.05 });
        connect.call(this, node).connect(destination);
      });
    ear.heard = () => {
      const { contextTime, performanceTime } = context.getOutputTimestamp();
      return contextTime + (performance.now() - performanceTime) / 1000;
    };
    return connect.call(this, destination);
  };
  return ear;
}

/**
 * Plays to the end. For each frame that was shown just after a beep began, it gives the seconds by which the picture
 * was ahead of the sound. Beeps lie at each half second.
 */
async function soundOffsets(ear) {
  const { video } = window;
  const frames = [];
  const restarts = [];
  const note = (_, { mediaTime }) => (
    frames.push({ mediaTime, heard: ear.heard() }),
    video.requestVideoFrameCallback(note)
  );
  video.requestVideoFrameCallback(note);
  for (const type of ["waiting", "playing"]) video.addEventListener(type, () => restarts.push(ear.heard()));
  await playToEnd();
  const isUndisturbed = ({ time }) => !restarts.some((restart) => Math.abs(restart - time) < 0.25);
  return ear.onsets.filter(isUndisturbed).flatMap(({ time }) =>
    frames
      .filter(({ heard }) => heard >= time && heard < time + 0.15)
      .map(({ mediaTime, heard }) => mediaTime - (heard - time) * video.playbackRate)
      .map((beep) => (beep - Math.round(beep * 2) / 2) / video.playbackRate),
  );
}

/** The median of `soundOffsets`. A busy machine may hold up a whole pass, so it plays until there are enough. */
async function soundOffset(ear) {
  const offsets = [];
  const from = window.video.currentTime;
  for (let pass = 0; offsets.length < 8; pass++) {
    if (pass === 10) throw new Error("no beep was heard");
    if (pass > 0) await seek(from);
    offsets.push(...(await soundOffsets(ear)));
  }
  offsets.sort((first, second) => first - second);
  return { median: offsets[offsets.length >> 1], range: [offsets[0], offsets.at(-1)] };
}

const text = (id) => window.video.shadowRoot.getElementById(id).innerText;

window.helpers = {
  ...{ add, open, event, until, seek, playToEnd, text, listen, soundOffset },
  ...{ R266VideoDecoder, decoder, samples, bytes, difference, showsPicture, differenceFromImage },
};
