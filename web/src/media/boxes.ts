// The headers of MP4's boxes, to find those that mp4box is given or does not know.

export interface BoxHeader {
  type: string;
  headerSize: number;
  /** With the header. A box that lasts to the end of the file has an infinite one. */
  size: number;
}

export interface Box {
  type: string;
  offset: number;
  whole: Uint8Array;
  payload: Uint8Array;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function textAt(bytes: Uint8Array, offset: number, length: number): string {
  return String.fromCharCode(...bytes.subarray(offset, offset + length));
}

export function boxHeader(bytes: Uint8Array): BoxHeader | undefined {
  if (bytes.length < 8) return undefined;
  const short = viewOf(bytes).getUint32(0);
  const headerSize = short === 1 ? 16 : 8;
  if (bytes.length < headerSize) return undefined;
  const size = short === 1 ? Number(viewOf(bytes).getBigUint64(8)) : short || Infinity;
  return size < headerSize ? undefined : { type: textAt(bytes, 4, 4), headerSize, size };
}

/** The boxes that follow each other in `bytes`, up to any damage. */
export function boxesIn(bytes: Uint8Array): Box[] {
  const boxes = [];
  let offset = 0;
  for (let header; (header = boxHeader(bytes.subarray(offset))); offset += header.size) {
    const whole = bytes.subarray(offset, offset + header.size);
    boxes.push({ type: header.type, offset, whole, payload: whole.subarray(header.headerSize) });
  }
  return boxes;
}

/** The boxes at the end of a path of types. */
export function findBoxes(bytes: Uint8Array, ...[type, ...rest]: string[]): Box[] {
  const found = boxesIn(bytes).filter((box) => box.type === type);
  return rest.length > 0 ? found.flatMap((box) => findBoxes(box.payload, ...rest)) : found;
}
