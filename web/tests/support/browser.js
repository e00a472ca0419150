// Chromium on a site that is built from the package.

import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { join } from "node:path";
import { after, test } from "node:test";

import { chromium } from "playwright-core";
import { build } from "vite";

import { folder, web } from "./media.js";
import { serve } from "./server.js";

/** No test asserts a speed, so this only ends one that hangs. */
const TIMEOUT = 240_000;

/** Chromium then makes no connection of its own. */
const QUIET = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function launch(...flags) {
  const executablePath = process.env.R266_CHROMIUM ?? execSync("command -v chromium").toString().trim();
  return chromium.launch({ executablePath, args: [...QUIET, ...flags], timeout: TIMEOUT });
}

/** Builds web/`site` into the folder of the media, and serves both. */
export async function serveSite(site = "tests/site") {
  await build({ root: join(web, site), logLevel: "error", build: { outDir: folder, emptyOutDir: false } });
  return serve(folder);
}

/** Gives `browserTest(name, [context options,] body)`. Each has a new page, on which no exception may go uncaught. */
export async function browserTests({ site, flags = [] } = {}) {
  const [server, browser] = await Promise.all([serveSite(site), launch(...flags)]);
  after(() => (server.close(), browser.close()));
  return (name, ...rest) =>
    test(name, { timeout: TIMEOUT }, async (context) => {
      const page = await browser.newPage(rest.at(-2));
      context.after(() => page.close());
      const uncaught = [];
      page.on("pageerror", (error) => uncaught.push(error.stack));
      page.setDefaultTimeout(TIMEOUT);
      Object.assign(server, { requests: [], hasRanges: true, intercept: undefined });
      await page.goto(server.url);
      await rest.at(-1)(page, server, context);
      assert.deepEqual(uncaught, []);
    });
}
