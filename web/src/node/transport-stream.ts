const PACKET_BYTES = 188;

/** The first video stream of a sound MPEG-TS file, as the conformance streams are (ISO/IEC 13818-1, 2.4.3). */
export function videoOfTransportStream(file: Buffer): Buffer {
  const payloads = [];
  let videoPid: number | undefined;
  for (let at = 0; at + PACKET_BYTES <= file.length; at += PACKET_BYTES) {
    const header = file.readUInt32BE(at);
    if (header >>> 24 !== 0x47) throw new Error(`the transport stream loses its sync at byte ${at}`);
    const pid = (header >> 8) & 0x1fff;
    const startsUnit = header & 0x40_0000;
    const hasAdaptationField = header & 0x20;
    const hasPayload = header & 0x10;
    if (!hasPayload) continue;
    const payload = file.subarray(at + 4 + (hasAdaptationField ? 1 + file.readUInt8(at + 4) : 0), at + PACKET_BYTES);
    // The PES start code, and a stream id from 0xe0 to 0xef.
    if (startsUnit && payload.length > 8 && payload.readUInt32BE(0) >>> 4 === 0x1e) videoPid ??= pid;
    if (pid === videoPid) payloads.push(startsUnit ? payload.subarray(9 + payload.readUInt8(8)) : payload);
  }
  return Buffer.concat(payloads);
}
