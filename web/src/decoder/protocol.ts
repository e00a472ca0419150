// The messages between the page and a worker. The worker takes requests in order, and ends each with `done` or `trap`.

export interface Settings {
  /** A `VvcDecoderConfigurationRecord`, or Annex B, which may be empty. */
  description: Uint8Array;
  /** What these set replaces what the stream says. */
  colorSpace?: VideoColorSpaceInit;
  displayAspect?: number;
  sampleAspect?: number;
  rotation?: number;
  flip?: boolean;
  filmGrain: boolean;
  blocks: boolean;
}

/** In microseconds. */
export interface Timing {
  timestamp: number;
  duration?: number;
}

/** An access unit of a bare stream. */
export interface IndexEntry {
  offset: number;
  startsSequence: boolean;
  orderCount: number;
  shown: boolean;
  temporalId: number;
  frameRate?: number;
  /** Only at a keyframe. */
  parameterSets?: Uint8Array;
}

export type Request =
  | { kind: "load"; module: WebAssembly.Module }
  | { kind: "configure"; settings: Settings }
  | { kind: "decode"; data: Uint8Array; timing: Timing }
  | { kind: "flush" }
  | { kind: "reset" }
  | { kind: "index"; stream: Blob };

export type Reply =
  | { kind: "frame"; frame: VideoFrame; blocks: Uint16Array }
  | { kind: "fault"; message: string; unsupported: boolean }
  | { kind: "done"; seconds: number; index?: IndexEntry[] }
  | { kind: "trap"; message: string };
