// From MP4's sample entries to the configurations of decoders.

import { colorSpaceOf } from "../decoder/colour.js";
import { type Box, findBoxes, textAt, viewOf } from "./boxes.js";
import { Failure } from "./failure.js";
import type { VideoConfig } from "./presentation.js";

const H266_ENTRIES = ["vvc1", "vvi1", "r266"];
const OTHER_CODECS: Record<string, string> = {
  avc1: "H.264",
  avc3: "H.264",
  hvc1: "H.265",
  hev1: "H.265",
  av01: "AV1",
  vp09: "VP9",
};

/** The bytes before an entry's boxes. QuickTime has three versions of that for sound. */
const VISUAL_FIELDS = 78;
const AUDIO_FIELDS = [28, 44, 64];

/** Takes a sample entry's type, or a codec string. */
export function isH266(codec: string): boolean {
  return H266_ENTRIES.includes(codec.slice(0, 4));
}

export function notH266(codec: string | undefined): Failure {
  if (codec === undefined) return new Failure("unsupported", "The file has no video.");
  if (codec === "encv") return new Failure("unsupported", "The video is encrypted.");
  const name = OTHER_CODECS[codec.slice(0, 4)] ?? `'${codec}'`;
  return new Failure("unsupported", `The video is ${name}, not H.266.`);
}

export function videoConfig(entry: Box, orientation: VideoConfig["orientation"]): VideoConfig {
  const [record, aspect, colour] = ["vvcC", "pasp", "colr"].map(
    (type) => findBoxes(entry.payload.subarray(VISUAL_FIELDS), type)[0]?.payload,
  );
  if (!record) throw new Failure("damaged", "The video has no decoder configuration (vvcC).");
  // The record follows a version and flags.
  const config: VideoConfig = { description: record.slice(4), orientation };
  if (aspect?.length === 8)
    config.sampleAspect = viewOf(aspect).getUint32(0) / viewOf(aspect).getUint32(4) || undefined;
  if (colour && colour.length >= 11 && textAt(colour, 0, 4) === "nclx") {
    const view = viewOf(colour);
    config.colorSpace = colorSpaceOf([view.getUint16(4), view.getUint16(6), view.getUint16(8), view.getUint8(10) >> 7]);
  }
  return config;
}

/** The `TemporalId` of a sample's first slice (H.266 7.3.1.2). */
export function temporalLayer(sample: Uint8Array, { description }: VideoConfig): number {
  const LAST_SLICE_TYPE = 11;
  const lengthSize = (((description[0] ?? 0) >> 1) & 3) + 1;
  for (let at = 0; at + lengthSize + 2 <= sample.length;) {
    const typeAndLayer = sample[at + lengthSize + 1] ?? 0;
    if (typeAndLayer >> 3 <= LAST_SLICE_TYPE) return Math.max((typeAndLayer & 7) - 1, 0);
    at += lengthSize + sample.subarray(at, at + lengthSize).reduce((length, byte) => length * 256 + byte, 0);
  }
  return 0;
}

/** A codec that is not known here keeps its entry's type as its name, and the browser refuses it. */
export function audioConfig(entry: Box, timescale: number): AudioDecoderConfig {
  const fields = viewOf(entry.payload);
  const version = fields.getUint16(8);
  const children = entry.payload.subarray(AUDIO_FIELDS[version]);
  const child = (type: string): Uint8Array | undefined =>
    (findBoxes(children, type)[0] ?? findBoxes(children, "wave", type)[0])?.payload;
  const config: AudioDecoderConfig = {
    codec: entry.type,
    numberOfChannels: version === 2 ? fields.getUint32(40) : fields.getUint16(16),
    // The field holds no rate above 65535.
    sampleRate: (version < 2 && timescale <= 0xffff && fields.getUint16(24)) || timescale,
  };
  const [esds, opus, flac] = ["esds", "dOps", "dfLa"].map(child);
  if (esds) return { ...config, ...mpegAudio(esds) };
  if (opus) return { ...config, codec: "opus", sampleRate: 48000, description: opusHead(opus) };
  if (flac)
    return {
      ...config,
      codec: "flac",
      description: Uint8Array.of(...new TextEncoder().encode("fLaC"), ...flac.subarray(4)),
    };
  return entry.type === ".mp3" ? { ...config, codec: "mp3" } : config;
}

/** The payload of the descriptor at the start of `bytes` (ISO/IEC 14496-1, 8.3.3). */
function descriptor(bytes: Uint8Array): Uint8Array {
  let size = 0;
  let at = 1;
  for (let more = true; more; at++) {
    const byte = bytes[at] ?? 0;
    size = size * 128 + (byte & 127);
    more = byte > 127;
  }
  return bytes.subarray(at, at + size);
}

function mpegAudio(esds: Uint8Array): Pick<AudioDecoderConfig, "codec" | "description"> {
  const MP3_OBJECT_TYPES = [0x69, 0x6b];
  // MP4 allows none of the stream descriptor's optional fields.
  const decoderConfig = descriptor(descriptor(esds.subarray(4)).subarray(3));
  const objectType = decoderConfig[0] ?? 0;
  if (MP3_OBJECT_TYPES.includes(objectType)) return { codec: "mp3" };
  const description = descriptor(decoderConfig.subarray(13)).slice();
  const audioObjectType = objectType === 0x40 ? `.${(description[0] ?? 0) >> 3}` : "";
  return { codec: `mp4a.${objectType.toString(16)}${audioObjectType}`, description };
}

/** Ogg's header (RFC 7845, 5.1), which has the fields of `dOps` in the other byte order. */
function opusHead(dOps: Uint8Array): Uint8Array {
  const head = Uint8Array.of(...new TextEncoder().encode("OpusHead"), 1, ...dOps.subarray(1));
  // The edit list already leaves out the samples to skip.
  head.fill(0, 10, 12);
  head.subarray(12, 16).reverse();
  head.subarray(16, 18).reverse();
  return head;
}
