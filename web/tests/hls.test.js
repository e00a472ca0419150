// <r266-video> on what r266-farm writes.

import assert from "node:assert/strict";
import { delimiter } from "node:path";

import { browserTests } from "./support/browser.js";
import { beeps, CLIP, ffmpeg, r266, read, required, run, write } from "./support/media.js";

const browserTest = await browserTests();
const SECONDS = 6;

write("words.srt", "1\n00:00:02,000 --> 00:00:03,500\n<i>Fish</i> & chips < 3\n");
ffmpeg(`-f lavfi -i testsrc2=size=320x180:rate=${CLIP.rate}:duration=${SECONDS} ${beeps(SECONDS)} -i words.srt
  -c:v ffv1 -colorspace bt709 -color_primaries bt709 -color_trc bt709 -c:a flac -metadata:s:s language=eng source.mkv`);
run(required("R266_FARM"), "source.mkv -o film.m3u8 --ladder 180,90 --segment 1 --preset ultrafast --workers 1 -q", {
  env: { ...process.env, PATH: required("R266_BUILT") + delimiter + process.env.PATH },
});
const master = read("film.m3u8").toString();
const top = /^(.*180p)\/index.m3u8$/m.exec(master)[1];
const segments = read(`${top}/index.m3u8`)
  .toString()
  .match(/^\d+\.\w+$/gm);
const header = /EXT-X-MAP:URI="(.*)"/.exec(read(`${top}/index.m3u8`))[1];
write("top.mp4", Buffer.concat([header, ...segments].map((name) => read(`${top}/${name}`))));
r266("decode top.mp4 -o native.yuv");

/** The same ladder with other claims for its top rendition, so that the machine's load decides no choice. */
function claim({ bandwidth, frameRate }) {
  const rewrite = (line) =>
    line
      .replace(/:BANDWIDTH=\d+/, `:BANDWIDTH=${line.includes("x180") ? bandwidth : 1}`)
      .replace(/FRAME-RATE=[\d.]+/, `FRAME-RATE=${frameRate}`);
  write("claimed.m3u8", master.replace(/^#EXT-X-STREAM-INF.*/gm, rewrite));
}

/** Plays to the end, and gives the heights in their order, each once. */
function heights(page) {
  return page.evaluate(async () => {
    await helpers.playToEnd();
    const times = video.frames.map(({ mediaTime }) => mediaTime);
    if (times.some((time, index) => time <= times[index - 1]) || video.warnings.length > 0)
      throw new Error(`${times} ${video.warnings}`);
    return video.frames
      .splice(0)
      .map(({ height }) => height)
      .filter((height, index, all) => height !== all[index - 1]);
  });
}

browserTest("the farm's playlist plays to its end, with its sound within 45 ms", async (page, _, context) => {
  const { median, duration, warnings } = await page.evaluate(async () => {
    const ear = helpers.listen();
    const { duration, warnings } = await helpers.open({ src: "film.m3u8#t=2.7" });
    return { ...(await helpers.soundOffset(ear)), duration, warnings };
  });
  context.diagnostic(`pictures lead by ${Math.round(1000 * median)} ms`);
  assert.ok(Math.abs(median) <= 0.045, `${median} s`);
  assert.deepEqual([duration, warnings], [SECONDS, []]);
});

browserTest("seeks show exactly the native decoder's picture", async (page) => {
  const wrong = await page.evaluate(
    async ([src, rate]) => {
      await helpers.open({ src });
      const wrong = [];
      for (const place of [177, 49, 50, 299.5, 0]) {
        await helpers.seek(place / rate);
        if (!(await helpers.showsPicture("native.yuv", Math.floor(place)))) wrong.push(place);
      }
      return wrong;
    },
    [`${top}/index.m3u8`, CLIP.rate],
  );
  assert.deepEqual(wrong, []);
});

browserTest("it switches down on a slow network, and up on a fast one", async (page, server) => {
  claim({ bandwidth: 20_000, frameRate: 0.001 });
  // From its third segment on, nothing of the top rendition arrives.
  server.intercept = ({ path }) => /180p\/[3-9]\./.test(path);
  await page.evaluate(() => helpers.open({ src: "claimed.m3u8" }).then(() => undefined));
  assert.deepEqual((await heights(page)).slice(0, 2), [180, 90]);
  server.intercept = undefined;
  await page.evaluate(async () => {
    while (video.videoHeight !== 180) await helpers.seek(4);
  });
  assert.ok(await page.evaluate(() => helpers.showsPicture("native.yuv", 200)));
});

browserTest("it switches down from what it cannot decode in time", async (page) => {
  claim({ bandwidth: 2, frameRate: 1e6 });
  await page.evaluate(() => helpers.open({ src: "claimed.m3u8#t=3", preload: "auto" }).then(() => undefined));
  assert.deepEqual(await heights(page), [180, 90]);
});

browserTest("it gets past a missing rendition, a failing server and a damaged segment", async (page, server) => {
  claim({ bandwidth: 2, frameRate: 0.001 });
  let failures = 2;
  server.intercept = ({ path }, response) => {
    if (path.includes("180p")) return response.writeHead(404).end();
    if (/90p\/4\./.test(path) && failures-- > 0) return response.writeHead(503).end();
    if (/90p\/5\./.test(path)) return response.end("no segment");
  };
  const [warnings, last] = await page.evaluate(async () => {
    await helpers.open({ src: "claimed.m3u8#t=3.5" });
    await helpers.playToEnd();
    return [video.warnings, video.frames.at(-1).mediaTime];
  });
  assert.deepEqual([warnings, last], [["A segment has no samples."], SECONDS - 1 / CLIP.rate]);
});

browserTest("subtitles show at their times, as text", async (page) => {
  write("named.m3u8", master.replace(/(TYPE=SUBTITLES.*NAME=")[^"]*/, "$1<img src=x onerror=alert(1)>"));
  const seen = await page.evaluate(async () => {
    const { textTracks } = await helpers.open({ src: "named.m3u8#t=3.48", controls: "" });
    textTracks[0].mode = "showing";
    await helpers.until(() => helpers.text("captions"));
    const seen = [textTracks[0].label, textTracks[0].cues.length];
    for (const time of [1.98, 2.02, 3.52]) seen.push(await helpers.seek(time).then(() => helpers.text("captions")));
    return seen;
  });
  assert.deepEqual(seen, ["<img src=x onerror=alert(1)>", 1, "", "Fish & chips < 3", ""]);
  assert.equal(await page.locator("img[src=x]").count(), 0);
});

browserTest("it says in words why a playlist cannot play", async (page) => {
  const media = read(`${top}/index.m3u8`).toString();
  for (const [text, expected] of [
    [media.replace("#EXT-X-ENDLIST", ""), /is live/],
    [media.replace("#EXTINF", '#EXT-X-KEY:METHOD=AES-128,URI="key"\n#EXTINF'), /is encrypted/],
    [media.replace(/#EXT-X-MAP.*/, ""), /MPEG-TS/],
    [master.replaceAll("vvc1", "avc1"), /is H.264, not H.266/],
    ["#EXTM3U\n", /no segments/],
  ]) {
    write(`${top}/changed.m3u8`, text);
    const shown = await page.evaluate(
      (src) => helpers.open({ src }).catch(() => helpers.text("error")),
      `${top}/changed.m3u8`,
    );
    assert.match(shown, expected);
  }
});
