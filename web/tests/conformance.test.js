// The module in Node.js against published sums. With R266_WEB_STREAMS=all it takes every stream of up to 4K and 12 bits.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

import { encode, r266, read, required, run, web, write } from "./support/media.js";

/** Small streams, each made to exercise the tool or the format in its name. */
const SAMPLE = `10b400_A 10b422_B 8b420_A ACTPIC_A AFF_A ALF_A ALF_C AMVR_A APSALF_A BCW_A BDOF_A BDPCM_A CCLM_A
  CodingToolsSets_B CodingToolsSets_C CodingToolsSets_D CodingToolsSets_E CST_A DEBLOCKING_A
  DEBLOCKING_C DEBLOCKING_E DMVR_A DMVR_B DQ_A GDR_A GPM_A IBC_A ISP_A JCCR_A LFNST_B LMCS_C
  LOSSLESS_B MERGE_A MIP_A MRLP_A MTS_B PALETTE_B PMERGE_A PROF_B QUANT_A RPR_A SBT_A SbTMVP_A
  SCALING_B SLICES_A SMVD_A SUBPIC_C WP_A WPP_A WRAP_D 12b420SPvvc1_A 12b444SPepp_A 12b444SPrlscp_A
  12b444errc_A OLS_A ILRPL_A`.split(/\s+/);

/** One process takes them all, so that the module is optimised once. */
function sums(...paths) {
  return run(process.execPath, [join(web, "dist/node/decode.js"), "--md5", ...paths])
    .toString()
    .trim()
    .split("\n");
}

function listed(folder) {
  const lines = readFileSync(join(folder, "md5.txt"), "utf8").trim().split("\n");
  return lines.map((line) => line.trim().split(/\s+/)).map(([md5, name]) => ({ md5, name, path: join(folder, name) }));
}

function assertExact(streams) {
  const found = sums(...streams.map(({ path }) => path));
  assert.ok(streams.length > 0);
  assert.deepEqual(
    streams.filter(({ md5 }, index) => md5 !== found[index]),
    [],
  );
}

test("the module is at most 500 kB compressed", () => {
  const { length } = gzipSync(readFileSync(join(web, "dist/wasm/r266_bg.wasm")));
  assert.ok(length <= 500_000, `it has ${length} bytes`);
});

test("the extended profile's reference streams", () => {
  assertExact(["extended", "string-match"].flatMap((name) => listed(join(web, "../tests/streams", name))));
});

test("MP4 gives the command's sum, and damage its message", () => {
  encode("clip.mp4", { width: 130, height: 66, rate: 25, seconds: 0.4 });
  assert.deepEqual(sums("clip.mp4"), [r266("decode clip.mp4 --md5").toString().trim()]);
  write("damaged.mp4", read("clip.mp4").fill(0x55, 600, 700));
  assert.throws(() => sums("damaged.mp4"), /damaged.mp4: invalid stream/);
});

test("conformance streams", { skip: !process.env.R266_CONFORMANCE && "R266_CONFORMANCE is not set" }, (context) => {
  const all = ["v1", "v2", "multilayer", "field"].flatMap((suite) => listed(join(required("R266_CONFORMANCE"), suite)));
  const named = (start) => all.find(({ name }) => name.startsWith(`${start}_`)) ?? assert.fail(`${start} is missing`);
  const streams =
    process.env.R266_WEB_STREAMS === "all" ? all.filter(({ name }) => !/^16b|7680x/.test(name)) : SAMPLE.map(named);
  assertExact(streams);
  context.diagnostic(`${streams.length} streams are exact`);
});
