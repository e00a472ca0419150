// What `npm pack` makes, in an empty Vite project.

import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";

import { build, createServer } from "vite";

import { launch } from "./support/browser.js";
import { CLIP, encode, folder, run, web, write } from "./support/media.js";
import { serve } from "./support/server.js";

const [{ filename }] = JSON.parse(run("npm", ["pack", "--json", "--pack-destination", folder], { cwd: web }));
write("package.json", JSON.stringify({ private: true, type: "module" }));
run("npm", `install --prefer-offline --no-audit --no-fund ./${filename}`);
write("index.html", `<script type="module" src="main.ts"></script><r266-video src="clip.mp4" controls autoplay muted>`);
write(
  "main.ts",
  `import "r266";
  import { R266VideoDecoder } from "r266/decoder";
  const { supported } = await R266VideoDecoder.isConfigSupported({ codec: "vvc1.1.L67.CQA" });
  const video = document.querySelector("r266-video");
  if (supported && video) video.volume = 0.5;`,
);
mkdirSync(join(folder, "public"));
encode("public/clip.mp4", { ...CLIP, seconds: 0.3 });
const browser = await launch();
after(() => browser.close());

async function assertPlays(url) {
  const page = await browser.newPage();
  page.setDefaultTimeout(240_000);
  await page.goto(url);
  await page.locator("media-play-button").waitFor({ state: "attached" });
  const video = page.locator("r266-video");
  await page.waitForFunction((video) => video.ended || video.error, await video.elementHandle());
  const state = await video.evaluate(({ error, videoWidth, volume }) => [error?.message, videoWidth, volume]);
  assert.deepEqual(state, [undefined, CLIP.width, 0.5]);
  await page.close();
}

test("it plays from the development server", async (context) => {
  const server = await createServer({ root: folder, logLevel: "error", server: { host: "127.0.0.1", port: 0 } });
  context.after(() => server.close());
  await assertPlays((await server.listen()).resolvedUrls.local[0]);
});

test("it plays from a build", async (context) => {
  await build({ root: folder, logLevel: "error" });
  const server = await serve(join(folder, "dist"));
  context.after(server.close);
  await assertPlays(server.url);
});

test("its types check, and a server can import it", () => {
  run(join(web, "node_modules/.bin/tsc"), "--noEmit --strict --module nodenext --target es2022 main.ts");
  const names = run(process.execPath, [
    "--input-type=module",
    "-e",
    `console.log(Object.keys(await import("r266")).join())`,
  ]);
  assert.equal(names.toString(), "R266VideoDecoder,R266VideoElement\n");
});
