// The decoder that is shaped like WebCodecs', against the native command.

import assert from "node:assert/strict";

import { browserTests } from "./support/browser.js";
import { accessUnits, encode, r266, read } from "./support/media.js";

const SMALL = { width: 96, height: 64, rate: 25, seconds: 0.8 };

// 32 MiB of memory for each instance, so that a large picture makes a real trap.
const browserTest = await browserTests({ flags: ["--js-flags=--wasm-max-mem-pages=512"] });

function stream(name, options) {
  encode(`${name}.266`, { ...SMALL, ...options, flags: `--aud --keyint 10 ${options?.flags ?? ""}` });
  r266(`decode ${name}.266 -o ${name}.yuv`);
  return accessUnits(read(`${name}.266`));
}

const plain = stream("plain");

for (const [format, flags, expected] of [
  ["yuv420p", "", { format: "I420", matrix: "bt709", fullRange: false, displayWidth: 96 }],
  [
    "yuv420p10le",
    "--primaries bt2020 --transfer smpte2084 --matrix bt2020nc",
    { format: "I420P10", primaries: "bt2020", transfer: "pq", matrix: "bt2020-ncl" },
  ],
  ["yuv422p10le", "--aspect 4:3 --matrix smpte170m", { format: "I422P10", matrix: "smpte170m", displayWidth: 128 }],
  ["yuv444p", "--range full --profile extended", { format: "I444", fullRange: true }],
]) {
  browserTest(`${format} ${flags} gives the native samples and its colour space`, async (page) => {
    const result = await page.evaluate(
      async (units) => {
        const decoder = helpers.decoder();
        decoder.configure({ codec: "vvc1.1.L51.CQA" });
        decoder.send(units);
        await decoder.flush();
        const [{ format, displayWidth, colorSpace }] = decoder.frames;
        const { most } = helpers.difference(await helpers.samples(decoder.frames), await helpers.bytes("coloured.yuv"));
        return { format, displayWidth, ...colorSpace.toJSON(), most, errors: decoder.errors.length };
      },
      stream("coloured", { format, flags }),
    );
    assert.deepEqual(result, { ...result, ...expected, most: 0, errors: 0 });
  });
}

browserTest("states, errors and timestamps are those of VideoDecoder", async (page) => {
  const result = await page.evaluate(async (units) => {
    const nameOf = async (call) =>
      Promise.try(call).then(
        () => "none",
        (error) => error.name,
      );
    const supports = async (codec) => (await helpers.R266VideoDecoder.isConfigSupported({ codec })).supported;
    const decoder = helpers.decoder();
    const seen = {
      supported: await Promise.all(["vvc1.1.L67.CQA", "r266", "avc1.42001f", "vvc1.35.L67"].map(supports)),
    };
    seen.unconfigured = await nameOf(() => decoder.send(units));
    decoder.configure({ codec: "vvi1" });
    seen.delta = await nameOf(() => decoder.send(units.slice(1)));
    decoder.send(units);
    const flush = nameOf(() => decoder.flush());
    seen.queued = decoder.decodeQueueSize;
    decoder.reset();
    seen.reset = [await flush, decoder.state, decoder.decodeQueueSize];
    decoder.configure({
      codec: "vvi1",
      displayAspectWidth: 2,
      displayAspectHeight: 1,
      colorSpace: { matrix: "bt470bg" },
    });
    seen.dequeues = 0;
    decoder.ondequeue = () => seen.dequeues++;
    decoder.send(units);
    await decoder.flush();
    seen.timestamps = decoder.frames.map((frame) => frame.timestamp - 22).sort((first, second) => first - second);
    seen.overridden = [decoder.frames[0].displayWidth, decoder.frames[0].colorSpace.matrix];
    decoder.configure({ codec: "hvc1" });
    await helpers.until(() => decoder.errors.length);
    seen.refused = [decoder.errors[0].name, decoder.state, await nameOf(() => decoder.flush())];
    return seen;
  }, plain);
  assert.deepEqual(result, {
    supported: [true, true, false, false],
    unconfigured: "InvalidStateError",
    delta: "DataError",
    queued: 20,
    reset: ["AbortError", "unconfigured", 0],
    dequeues: 20,
    timestamps: [...plain.keys()],
    overridden: [128, "bt470bg"],
    refused: ["NotSupportedError", "closed", "InvalidStateError"],
  });
});

/** Decodes `first` and then the plain stream, which must come out whole. */
function recover(page, first) {
  return page.evaluate(
    async ([first, plain]) => {
      const decoder = helpers.decoder();
      decoder.configure({ codec: "vvi1" });
      decoder.send([...first, ...plain]);
      await decoder.flush();
      const samples = await helpers.samples(decoder.frames.slice(-plain.length));
      const { most } = helpers.difference(samples, await helpers.bytes("plain.yuv"));
      return { most, state: decoder.state, errors: decoder.errors.map(String).join("\n") };
    },
    [first, plain],
  );
}

browserTest("damage is an error, and decoding goes on", async (page) => {
  const cut = plain.map(({ key, data }, index) => ({ key, data: index === 1 ? data.slice(0, -40) : data }));
  const { errors, ...rest } = await recover(page, cut);
  assert.match(errors, /^EncodingError: invalid stream: picture 1 /);
  assert.deepEqual(rest, { most: 0, state: "configured" });
});

browserTest("a trap restarts the decoder", async (page) => {
  const { errors, ...rest } = await recover(page, stream("huge", { width: 4096, height: 2304, seconds: 0.08 }));
  assert.match(errors, /^EncodingError: the decoder crashed or ran out of memory \(RuntimeError[^\n]*$/);
  assert.deepEqual(rest, { most: 0, state: "configured" });
});

browserTest("a browser without deep formats gets 8-bit 4:2:0", async (page) => {
  await page.route("**/worker*.js", async (route) => {
    const refusal = `self.VideoFrame = new Proxy(VideoFrame, { construct(real, [data, init]) {
      if (init.format !== "I420") throw new TypeError(); return new real(data, init); } });`;
    await route.fulfill({ contentType: "text/javascript", body: refusal + (await (await route.fetch()).text()) });
  });
  const units = stream("deep", { format: "yuv444p10le", seconds: 0.04 });
  const samples = await page.evaluate(async (units) => {
    const decoder = helpers.decoder();
    decoder.configure({ codec: "vvi1" });
    decoder.send(units);
    await decoder.flush();
    return [...(await helpers.samples(decoder.frames))];
  }, units);
  const deep = read("deep.yuv");
  const isKept = (index) => index < 96 * 64 || (index % 2 === 0 && Math.floor(index / 96) % 2 === 0);
  const expected = [...Array(deep.length / 2).keys()]
    .filter(isKept)
    .map((index) => (deep.readUInt16LE(2 * index) + 2) >> 2);
  assert.deepEqual(
    samples,
    expected.map((sample) => Math.min(sample, 255)),
  );
});
