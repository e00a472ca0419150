// <r266-video> on single files.

import assert from "node:assert/strict";

import { browserTests } from "./support/browser.js";
import { beeps, CLIP, encode, ffmpeg, r266, read, write } from "./support/media.js";

const browserTest = await browserTests();
const PICTURES = CLIP.rate * CLIP.seconds;
const BT709 = "--primaries bt709 --transfer bt709 --matrix bt709";

// Large enough for several range requests, and with pictures that lead their keyframes.
encode("silent.mp4", { ...CLIP, flags: `--qp 8 --keyint 48 --open-gop ${BT709}` });
r266("decode silent.mp4 -o native.yuv");
ffmpeg(`-i silent.mp4 ${beeps(CLIP.seconds)} -c:v copy -c:a aac -movflags +faststart clip.mp4`);
const STILL = { ...CLIP, seconds: 0.1 };

browserTest("it plays, pauses and ends with the events of <video>", async (page) => {
  const seen = await page.evaluate(async (last) => {
    const video = await helpers.open({ src: "clip.mp4" });
    const seen = { opened: video.events.splice(0), size: [video.videoWidth, video.videoHeight, video.duration] };
    seen.showsFirst = await helpers.showsPicture("native.yuv", 0);
    await video.play();
    await helpers.until(() => video.currentTime > 0.5);
    video.pause();
    const time = video.currentTime;
    await new Promise((resolve) => setTimeout(resolve, 300));
    seen.stands = video.paused && video.currentTime === time;
    await helpers.playToEnd();
    seen.events = video.events.filter((type) => /^(play|pause|ended)$/.test(type));
    seen.end = [
      video.ended,
      video.paused,
      video.currentTime,
      video.played.end(0),
      await helpers.showsPicture("native.yuv", last),
    ];
    seen.frames = video.getVideoPlaybackQuality().totalVideoFrames;
    await video.play();
    seen.restarts = video.currentTime < 2 && !video.ended;
    return seen;
  }, PICTURES - 1);
  assert.deepEqual(seen, {
    opened: ["loadstart", "resize", "durationchange", "loadedmetadata", "loadeddata", "canplay", "canplaythrough"],
    size: [CLIP.width, CLIP.height, CLIP.seconds],
    showsFirst: true,
    stands: true,
    events: ["play", "pause", "play", "pause", "ended"],
    end: [true, true, CLIP.seconds, CLIP.seconds, true],
    frames: PICTURES,
    restarts: true,
  });
});

ffmpeg("-i clip.mp4 -c copy -movflags frag_keyframe+delay_moov+default_base_moof fragments.mp4");
ffmpeg("-i silent.mp4 -c copy -f vvc bare.266");
for (const src of ["clip.mp4", "silent.mp4", "fragments.mp4", "bare.266"]) {
  browserTest(`seeks in ${src} show exactly the native decoder's picture`, async (page) => {
    const wrong = await page.evaluate(
      async ([src, rate]) => {
        const video = await helpers.open({ src });
        const wrong = [];
        for (const place of [137, 138, 150, 47, 48, 48.99, 199.5, 0, 95.5]) {
          // This one is overtaken.
          if (place < 100) video.currentTime = 1.5;
          await helpers.seek(place / rate);
          if (video.currentTime !== place / rate || !(await helpers.showsPicture("native.yuv", Math.floor(place))))
            wrong.push(place);
        }
        return [...wrong, ...video.warnings];
      },
      [src, CLIP.rate],
    );
    assert.deepEqual(wrong, []);
  });
}

browserTest("a seek fetches only ranges, and a server without them serves too", async (page, server) => {
  const shows = () =>
    page.evaluate(() => helpers.open({ src: "silent.mp4#t=3.9" }).then(() => helpers.showsPicture("native.yuv", 195)));
  assert.ok(await shows());
  const fetched = server.requests
    .filter(({ path }) => path === "/silent.mp4")
    .reduce((sum, { length }) => sum + length, 0);
  assert.ok(fetched < read("silent.mp4").length, `${fetched} of ${read("silent.mp4").length} bytes`);
  server.hasRanges = false;
  assert.ok(await shows());
});

for (const [name, flags, playbackRate] of [
  ["AAC", "-c:a aac", 1],
  ["Opus", "-c:a libopus", 1],
  ["MP3", "-c:a libmp3lame -ar 44100", 1],
  ["FLAC at one and a half times the speed", "-c:a flac", 1.5],
]) {
  browserTest(`${name} stays within 45 ms of the pictures, at its pitch`, async (page, _, context) => {
    ffmpeg(`-i silent.mp4 ${beeps(CLIP.seconds)} -c:v copy ${flags} sound.mp4`);
    const { median, range, frequency } = await page.evaluate(async (playbackRate) => {
      const ear = helpers.listen();
      Object.assign(await helpers.open({ src: "sound.mp4#t=1.3" }), { playbackRate });
      const offset = await helpers.soundOffset(ear);
      return {
        ...offset,
        frequency: ear.onsets.map((onset) => onset.frequency).sort((a, b) => a - b)[ear.onsets.length >> 1],
      };
    }, playbackRate);
    context.diagnostic(
      `pictures lead by ${Math.round(1000 * median)} ms; from ${range.map((at) => Math.round(1000 * at)).join(" to ")}`,
    );
    assert.ok(Math.abs(median) <= 0.045, `${median} s`);
    assert.ok(Math.abs(frequency - 1000) <= 60, `${frequency} Hz`);
  });
}

browserTest("late frames are dropped, and the clock goes on", async (page) => {
  const { dropped, jump } = await page.evaluate(async () => {
    const video = await helpers.open({ src: "silent.mp4", preload: "auto" });
    await video.play();
    const before = video.currentTime;
    for (const start = performance.now(); performance.now() < start + 600;);
    const count = video.frames.length;
    await helpers.until(() => video.frames.length > count);
    return {
      dropped: video.getVideoPlaybackQuality().droppedVideoFrames,
      jump: video.frames[count].mediaTime - before,
    };
  });
  assert.ok(dropped >= 25 && jump > 0.55, `${dropped} frames were dropped, and the next was ${jump} s on`);
});

browserTest("a decoder that is too slow is spared the highest sublayers, and no picture suffers", async (page) => {
  // VVenC's hierarchy is fixed, and has leading pictures.
  ffmpeg("-i silent.mp4 -s 128x72 -c:v libvvenc -threads 1 -preset faster -qp 40 -period 1 layers.mp4");
  await page.route("**/worker*.js", async (route) => {
    const delay = `self.VideoFrame = new Proxy(VideoFrame, { construct(real, parameters) {
      for (const start = performance.now(); performance.now() < start + 30; ); return new real(...parameters); } });`;
    await route.fulfill({ contentType: "text/javascript", body: delay + (await (await route.fetch()).text()) });
  });
  const { decoded, warnings } = await page.evaluate(async () => {
    let decoded = 0;
    const { postMessage } = Worker.prototype;
    Worker.prototype.postMessage = function (request) {
      decoded += request.kind === "decode";
      postMessage.call(this, request);
    };
    const { warnings } = await helpers.open({ src: "layers.mp4" });
    await helpers.playToEnd();
    return { decoded, warnings };
  });
  assert.deepEqual(warnings, []);
  assert.ok(decoded < 0.9 * PICTURES, `${decoded} pictures were decoded`);
});

browserTest("rotation, mirroring and aspect are obeyed, as FFmpeg obeys them", async (page) => {
  encode("wide.mp4", { ...STILL, flags: `--aspect 2:1 ${BT709}` });
  for (const [flags, size] of [
    ["", "640:180"],
    ["-display_rotation 90", "180:640"],
    ["-display_rotation 180", "640:180"],
    ["-display_rotation 270 -display_hflip", "180:640"],
  ]) {
    ffmpeg(`${flags} -i wide.mp4 -c copy turned.mp4`);
    ffmpeg(`-i turned.mp4 -frames:v 1 -vf scale=${size} turned.png`);
    const { mean, shown } = await page.evaluate(async () => {
      const { videoWidth, videoHeight } = await helpers.open({ src: "turned.mp4" });
      return { ...(await helpers.differenceFromImage("turned.png")), shown: `${videoWidth}:${videoHeight}` };
    });
    assert.equal(shown, size);
    assert.ok(mean < 8, `${flags}: the mean difference is ${mean}`);
  }
});

browserTest(
  "RGB of the extended profile reaches the screen exactly, and blocks are those of r266 inspect",
  async (page) => {
    encode("screen.mp4", { ...STILL, format: "gbrp", flags: "--profile extended --preset fast --crf 30" });
    r266("decode screen.mp4 -o screen.yuv");
    r266("inspect screen.mp4 --picture 2 -o blocks.png");
    await page.evaluate(() => helpers.open({ src: "screen.mp4#t=0.04" }).then(() => undefined));
    write("screenshot.png", await page.locator("r266-video").screenshot());
    const size = 3 * CLIP.width * CLIP.height;
    assert.ok(
      ffmpeg("-i screenshot.png -pix_fmt gbrp -f rawvideo -").equals(read("screen.yuv").subarray(2 * size, 3 * size)),
    );
    const { most } = await page.evaluate(async () => {
      video.blocks = true;
      await new Promise((resolve) => video.requestVideoFrameCallback(resolve));
      return helpers.differenceFromImage("blocks.png");
    });
    assert.ok(most <= 3, `a sample differs by ${most}`);
  },
);

browserTest("a stalled server makes it wait, and it goes on by itself", async (page, server) => {
  const half = read("clip.mp4").length / 2;
  server.intercept = ({ path, start }) => path === "/clip.mp4" && start > half;
  const stalled = await page.evaluate(async () => {
    const video = await helpers.open({ src: "clip.mp4" });
    await video.play();
    await helpers.until(
      () => video.events.includes("stalled") && video.readyState < 3 && video.currentTime > video.buffered.end(0) - 1,
    );
    return [video.events.includes("waiting"), video.paused, video.ended];
  });
  assert.deepEqual(stalled, [true, false, false]);
  server.intercept = undefined;
  assert.ok(
    await page.evaluate(
      (last) => helpers.event("ended").then(() => helpers.showsPicture("native.yuv", last)),
      PICTURES - 1,
    ),
  );
});

browserTest("damaged pictures give a warning, and playback goes on", async (page) => {
  const file = read("clip.mp4");
  write("damaged.mp4", file.fill(0x55, file.length >> 2, (file.length >> 2) + 30_000));
  const { warnings, isExact } = await page.evaluate(async (last) => {
    const { warnings } = await helpers.open({ src: "damaged.mp4" });
    await helpers.playToEnd();
    return { warnings, isExact: await helpers.showsPicture("native.yuv", last) };
  }, PICTURES - 1);
  assert.match(warnings.join("\n"), /The video is damaged: invalid stream/);
  assert.ok(isExact);
});

browserTest("a file that is cut off plays as far as it goes", async (page) => {
  write("cut.mp4", read("clip.mp4").subarray(0, read("clip.mp4").length >> 1));
  const [code, message, time] = await page.evaluate(async () => {
    const video = await helpers.open({ src: "cut.mp4" });
    await Promise.all([helpers.event("error"), video.play()]);
    return [video.error.code, helpers.text("error"), video.currentTime];
  });
  assert.deepEqual([code, message], [3, "The file is cut off."]);
  assert.ok(time > 1 && time < 3, `it stopped at ${time} s`);
});

browserTest("it says in words why a file cannot play", async (page) => {
  ffmpeg("-f lavfi -i testsrc2=size=64x64:duration=0.1 -c:v libx264 h264.mp4");
  ffmpeg("-i clip.mp4 -c copy -t 0.2 clip.mkv");
  ffmpeg("-i clip.mp4 -vn -c copy sound-only.mp4");
  write("empty.mp4", "");
  write("text.mp4", "Not a video at all.");
  write("unfinished.mp4", read("silent.mp4").subarray(0, 9000));
  const patched = (type, offset, bytes) => {
    const file = read("clip.mp4");
    file.set(bytes, file.indexOf(type) + offset);
    return file;
  };
  write("endless.mp4", patched("stsz", 8, [0, 0, 0, 1, 255, 255, 255, 255]));
  write("tag.mp4", patched("vvc1", 0, Buffer.from("<b>x")));
  write("no-record.mp4", patched("vvcC", 0, Buffer.from("free")));
  write("noise.mp4", read("clip.mp4").fill(0xff, read("clip.mp4").indexOf("mdat") + 4));
  for (const [src, expected] of Object.entries({
    "missing.mp4": /missing.mp4 cannot be loaded: the server answered 404/,
    "index.html": /a web page/,
    "h264.mp4": /is H.264, not H.266/,
    "clip.mkv": /is Matroska.*ffmpeg/,
    "sound-only.mp4": /has no video/,
    "empty.mp4": /is empty/,
    "text.mp4": /is not MP4, HLS or/,
    "unfinished.mp4": /no whole index/,
    "endless.mp4": /lists \d{10} samples/,
    "tag.mp4": /is '<b>x', not H.266/,
    "no-record.mp4": /no decoder configuration/,
    "noise.mp4": /No picture can be decoded \(invalid stream/,
  })) {
    const [shown, ...rest] = await page.evaluate(async (src) => {
      const video = helpers.add({ src });
      const refusal = await video.play().catch((error) => error.name);
      return [helpers.text("error"), video.error.message, video.error.code, refusal];
    }, src);
    assert.match(shown, expected);
    assert.deepEqual(rest, [shown, 4, "NotSupportedError"]);
  }
});

browserTest("sound that the browser lacks is named, and the pictures play", async (page) => {
  ffmpeg(`-i silent.mp4 ${beeps(1)} -c:v copy -c:a alac -t 0.5 alac.mp4`);
  const warning = await page.evaluate(async () => {
    await helpers.open({ src: "alac.mp4" });
    await helpers.playToEnd();
    return video.warnings.join();
  });
  assert.match(warning, /without its sound: this browser cannot decode 'alac'/);
});

browserTest("attributes and children work as on <video>", async (page, server) => {
  encode("short.mp4", STILL);
  write("words.vtt", "WEBVTT\n\n00:00.000 --> 00:09.000\n<i>Hello</i> <img src=x onerror=alert(1)>&lt;b&gt;\n");
  ffmpeg("-i short.mp4 -frames:v 1 poster.png");
  await page.evaluate(() => {
    const video = helpers.add({ preload: "none", poster: "poster.png", width: 200, loop: "" });
    video.innerHTML = `<source src="h264.mp4" type='video/mp4; codecs="avc1.42001f"'><source src="short.mp4">
      <track src="words.vtt" default>`;
    return helpers.until(() => helpers.text("captions"));
  });
  assert.ok(await page.locator("r266-video img[src$='poster.png']").isVisible());
  assert.deepEqual(
    server.requests.filter(({ path }) => path.endsWith(".mp4")),
    [],
  );
  const seen = await page.evaluate(async () => {
    video.autoplay = true;
    await helpers.until(() => video.events.filter((type) => type === "seeked").length >= 2);
    const captions = video.shadowRoot.getElementById("captions").firstChild.innerHTML;
    const seen = [video.currentSrc.split("/").pop(), video.clientWidth, video.events.includes("ended"), captions];
    video.remove();
    await helpers.event("emptied");
    return [...seen, video.paused];
  });
  assert.deepEqual(seen, ["short.mp4", 200, false, "<span><i>Hello</i> &lt;b&gt;</span>", true]);
  while (page.workers().length > 0) await page.waitForTimeout(50);
});

browserTest("the controls work by keyboard", async (page) => {
  await page.evaluate(() => helpers.open({ src: "clip.mp4", controls: "", loop: "" }).then(() => undefined));
  await page.locator("media-play-button").waitFor();
  await page.keyboard.press("Tab");
  for (const [key, condition] of [
    ["Space", () => !video.paused && video.currentTime > 0.2],
    ["k", () => video.paused],
    ["m", () => video.muted],
    ["ArrowLeft", () => video.currentTime === 0],
    ["f", () => document.fullscreenElement === video && video.shadowRoot.querySelector("[mediaisfullscreen]")],
    ["f", () => !document.fullscreenElement],
    ["Tab", () => video.shadowRoot.activeElement.localName === "media-play-button"],
    ["Enter", () => !video.paused],
  ]) {
    await page.keyboard.press(key);
    await page.waitForFunction(condition, null, { timeout: 60_000 }).catch(() => assert.fail(`${key}: ${condition}`));
  }
});

const PHONE = { viewport: { width: 360, height: 640 }, isMobile: true, hasTouch: true };
browserTest("the controls fit a phone, and work by touch", PHONE, async (page) => {
  await page.evaluate(() =>
    helpers.open({ src: "clip.mp4", controls: "", style: "width: 100%" }).then(() => undefined),
  );
  for (const name of ["play-button", "time-range", "mute-button", "fullscreen-button"]) {
    const { x, width, height } = await page.locator(`media-${name}`).boundingBox();
    assert.ok(x >= 0 && x + width <= 360 && Math.min(width, height) >= 44, `${name} is ${width}x${height} at ${x}`);
  }
  await page.locator("media-time-range").tap();
  await page.waitForFunction(() => Math.abs(video.currentTime - 2) < 0.3);
  await page.locator("media-play-button").tap();
  await page.waitForFunction(() => video.ended);
});
