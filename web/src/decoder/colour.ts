// The code points of H.273 by their names in WebCodecs.

const PRIMARIES: Record<number, string> = {
  1: "bt709",
  5: "bt470bg",
  6: "smpte170m",
  7: "smpte170m",
  9: "bt2020",
  12: "smpte432",
};
// BT.2020's two transfers are BT.709's curve.
const TRANSFERS: Record<number, string> = {
  1: "bt709",
  6: "smpte170m",
  8: "linear",
  13: "iec61966-2-1",
  14: "bt709",
  15: "bt709",
  16: "pq",
  18: "hlg",
};
const MATRICES: Record<number, string> = { 0: "rgb", 1: "bt709", 5: "bt470bg", 6: "smpte170m", 9: "bt2020-ncl" };

/** What is unspecified, or has no name, is left out. */
export function colorSpaceOf([
  primaries = 2,
  transfer = 2,
  matrix = 2,
  fullRange = 0,
]: Iterable<number>): VideoColorSpaceInit {
  return {
    primaries: PRIMARIES[primaries] as VideoColorPrimaries | undefined,
    transfer: TRANSFERS[transfer] as VideoTransferCharacteristics | undefined,
    matrix: MATRICES[matrix] as VideoMatrixCoefficients | undefined,
    fullRange: fullRange !== 0,
  };
}
