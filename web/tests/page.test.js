// The page to try it.

import assert from "node:assert/strict";

import { browserTests } from "./support/browser.js";
import { CLIP, encode, read } from "./support/media.js";

const browserTest = await browserTests({ site: "page" });

browserTest("a dropped file plays, and the switch draws its blocks", async (page) => {
  encode("clip.266", { ...CLIP, seconds: 0.3 });
  const dataTransfer = await page.evaluateHandle(
    (bytes) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(bytes)], "<b>clip.266"));
      return transfer;
    },
    [...read("clip.266")],
  );
  await page.dispatchEvent("h1", "drop", { dataTransfer });
  await page.waitForFunction(() => document.querySelector("r266-video").ended);
  assert.match(await page.locator("p#status").innerText(), /^<b>clip.266: 320×180, \d+ of 15 frames dropped$/);

  const canvas = await page.locator("canvas").elementHandle();
  const plain = await canvas.evaluate((canvas) => canvas.toDataURL());
  await page.getByRole("switch").check();
  await page.waitForFunction(([canvas, plain]) => canvas.toDataURL() !== plain, [canvas, plain]);
  assert.ok(await page.locator("#legend").isVisible());
  await page.getByRole("switch").uncheck();
  await page.waitForFunction(([canvas, plain]) => canvas.toDataURL() === plain, [canvas, plain]);
});
