// The WebAssembly module, compiled once for all workers, which then share its optimised code.

let compiled: Promise<WebAssembly.Module> | undefined;

async function compile(): Promise<WebAssembly.Module> {
  const missing = missingFeature();
  if (missing) throw new Error(`this browser has no ${missing}`);
  const url = new URL("../wasm/r266_bg.wasm", import.meta.url);
  const response = await fetch(url);
  if (!response.ok) throw new Error(`the server answered ${response.status} for ${url.href}`);
  // Only this way lets the browser keep the compiled code, but it insists on the media type.
  if (response.headers.get("Content-Type") === "application/wasm") return WebAssembly.compileStreaming(response);
  return WebAssembly.compile(await response.arrayBuffer());
}

/** What this browser lacks, if anything. */
export function missingFeature(): string | undefined {
  // A module with nothing but the type of a function that returns a `v128`.
  const simd = Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0, 1, 5, 1, 96, 0, 1, 123);
  if (typeof WebAssembly === "undefined" || !WebAssembly.validate(simd)) return "WebAssembly with SIMD";
  if (typeof VideoFrame === "undefined") return "VideoFrame";
  return undefined;
}

export function compiledModule(): Promise<WebAssembly.Module> {
  compiled ??= compile().catch((error: unknown) => {
    compiled = undefined;
    throw error;
  });
  return compiled;
}
