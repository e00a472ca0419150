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
  const playing = await page.evaluateHandle(() => ({
    ended: new Promise((resolve) => document.querySelector("r266-video").addEventListener("ended", resolve)),
  }));
  await page.dispatchEvent("h1", "drop", { dataTransfer });
  await playing.evaluate(async ({ ended }) => void (await ended));
  assert.match(await page.locator("p#status").innerText(), /^<b>clip.266: 320×180, \d+ of 15 frames dropped$/);

  // A busy machine may have dropped the last frame, which each switch decodes again.
  const canvas = await page.locator("canvas").elementHandle();
  const toggle = async () => {
    const before = await canvas.evaluate((canvas) => canvas.toDataURL());
    await page.getByRole("switch").click();
    await page.waitForFunction(([canvas, before]) => canvas.toDataURL() !== before, [canvas, before]);
    return canvas.evaluate((canvas) => canvas.toDataURL());
  };
  const withBlocks = await toggle();
  assert.ok(await page.locator("#legend").isVisible());
  await toggle();
  assert.ok(await page.locator("#legend").isHidden());
  assert.equal(await toggle(), withBlocks);
});
