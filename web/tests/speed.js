// Decodes bare streams in Chromium, and prints a table of their speed and memory. It reads Linux's /proc.

import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

import { launch, serveSite } from "./support/browser.js";
import { folder } from "./support/media.js";

/** The CPU seconds of a process's workers, and its peak resident megabytes. */
function usage(pid) {
  const of = (name) => readFileSync(`/proc/${pid}/${name}`, "utf8");
  const workers = readdirSync(`/proc/${pid}/task`).filter((task) =>
    of(`task/${task}/comm`).startsWith("DedicatedWorker"),
  );
  const seconds = workers.reduce((sum, task) => sum + parseInt(of(`task/${task}/schedstat`)) / 1e9, 0);
  return { seconds, megabytes: (Number(/VmHWM:\s*(\d+)/.exec(of("status"))[1]) * 1024) / 1e6 };
}

async function decode(page) {
  return page.evaluate(async () => {
    const data = await helpers.bytes("stream.266");
    const start = performance.now();
    let frames = 0;
    const decoder = new helpers.R266VideoDecoder({ output: (frame) => (frames++, frame.close()), error: reportError });
    decoder.configure({ codec: "vvi1" });
    decoder.decode(new EncodedVideoChunk({ type: "key", timestamp: 0, data }));
    await decoder.flush();
    window.keptAlive = decoder;
    return { frames, seconds: (performance.now() - start) / 1000 };
  });
}

const server = await serveSite();
console.log(
  "| Stream | Frames a second | By the worker's CPU time | Peak MB of the page's process |\n| --- | --- | --- | --- |",
);
for (const path of process.argv.slice(2)) {
  copyFileSync(path, join(folder, "stream.266"));
  const browser = await launch();
  const page = await browser.newPage();
  page.on("pageerror", (error) => {
    throw error;
  });
  await page.goto(server.url);
  const { frames, seconds } = await decode(page);
  const { processInfo } = await (await browser.newBrowserCDPSession()).send("SystemInfo.getProcessInfo");
  const used = processInfo
    .filter(({ type }) => type === "renderer")
    .map(({ id }) => usage(id))
    .find((other) => other.seconds > 0);
  console.log(
    `| ${basename(path)} | ${[frames / seconds, frames / used.seconds, used.megabytes].map(Math.round).join(" | ")} |`,
  );
  await browser.close();
}
server.close();
