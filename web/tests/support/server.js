// A file server on the loopback address, with ranges, and with faults on request.

import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { extname, join } from "node:path";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".wasm": "application/wasm" };

export async function serve(root) {
  const server = {
    /** Each has `path`, `start` and `length`. */
    requests: [],
    hasRanges: true,
    /** May answer in place of the server, by returning true, or delay it. */
    intercept: undefined,
  };
  const http = createServer(async (request, response) => {
    const path = new URL(request.url, server.url).pathname.replace(/\/$/, "/index.html");
    if (!existsSync(join(root, path))) return response.writeHead(404).end();
    const file = readFileSync(join(root, path));
    const range = (server.hasRanges || path.endsWith(".yuv")) && /bytes=(\d+)-(\d+)/.exec(request.headers.range);
    const start = range ? Number(range[1]) : 0;
    const body = range ? file.subarray(start, Number(range[2]) + 1) : file;
    const asked = { path, start, length: body.length };
    server.requests.push(asked);
    if (await server.intercept?.(asked, response)) return;
    if (range && body.length === 0) return response.writeHead(416).end();
    response.setHeader("Content-Type", TYPES[extname(path)] ?? "application/octet-stream");
    if (!(extname(path) in TYPES)) response.setHeader("Cache-Control", "no-store");
    if (range) response.setHeader("Content-Range", `bytes ${start}-${start + body.length - 1}/${file.length}`);
    response.writeHead(range ? 206 : 200).end(body);
  });
  await new Promise((resolve) => http.listen(0, "127.0.0.1", resolve));
  server.url = `http://127.0.0.1:${http.address().port}`;
  server.close = () => http.close().closeAllConnections();
  return server;
}
