// The tracks of an MP4 file and the places of their samples, as mp4box reads them.

import { createFile, type ISOFile, MP4BoxBuffer } from "mp4box";

import { type Box, boxesIn, findBoxes, viewOf } from "./boxes.js";
import { Failure } from "./failure.js";
import { UPRIGHT, type VideoConfig } from "./presentation.js";
import { audioConfig, isH266, notH266, temporalLayer, videoConfig } from "./sample-entry.js";
import { setDurations, type StoredSample, type Track } from "./track.js";

type Trak = ISOFile["moov"]["traks"][number];

/** Nine hours at 60 a second. mp4box makes an object of each, so a damaged count would hang the page. */
const MOST_SAMPLES = 2_000_000;

const BASE_DATA_OFFSET_PRESENT = 1;

export class Movie {
  readonly #file = createFile();
  readonly #moov: Uint8Array;
  /** mp4box is given only the boxes that describe samples, one after the other. */
  #given = 0;
  /** For each fragment, its place in the file less the place where mp4box saw it. */
  readonly #shifts: number[] = [];
  #samples = 0;

  constructor(moov: Uint8Array) {
    this.#moov = moov;
    for (const type of ["stsz", "stz2"]) {
      this.#count(findBoxes(moov, "moov", "trak", "mdia", "minf", "stbl", type), 8);
    }
    this.#give(moov);
    if (!("moov" in this.#file) || !this.#file.getBox("mvhd"))
      throw new Failure("damaged", "The index of the MP4 file (moov) is damaged.");
  }

  get isFragmented(): boolean {
    return findBoxes(this.#moov, "moov", "mvex").length > 0;
  }

  addFragment(moof: Uint8Array, offset: number): void {
    this.#count(findBoxes(moof, "moof", "traf", "trun"), 4);
    const [tfhd] = findBoxes(moof, "moof", "traf", "tfhd");
    const isAbsolute = tfhd && viewOf(tfhd.payload).getUint32(0) & BASE_DATA_OFFSET_PRESENT;
    this.#shifts.push(isAbsolute ? 0 : offset - this.#given);
    this.#give(moof);
  }

  /** The first H.266 track. */
  video(): Track<VideoConfig> {
    const traks = this.#traks("vide");
    const trak = traks.find((other) => isH266(this.#entries(other)[0]?.type ?? ""));
    if (!trak) throw notH266(traks[0] && this.#entries(traks[0])[0]?.type);
    const configs = this.#entries(trak).map((entry) => videoConfig(entry, orientationOf(trak)));
    return { ...this.#track(trak, configs), layerOf: temporalLayer };
  }

  /** The first enabled sound track. */
  audio(): Track<AudioDecoderConfig> | undefined {
    const traks = this.#traks("soun");
    const trak = traks.find((other) => other.tkhd.flags & 1) ?? traks[0];
    return (
      trak &&
      this.#track(
        trak,
        this.#entries(trak).map((entry) => audioConfig(entry, trak.mdia.mdhd.timescale)),
      )
    );
  }

  #count(tables: Box[], countOffset: number): void {
    for (const { payload } of tables) this.#samples += viewOf(payload).getUint32(countOffset);
    if (this.#samples > MOST_SAMPLES) {
      throw new Failure(
        "unsupported",
        `The MP4 file lists ${this.#samples} samples; at most ${MOST_SAMPLES} can be played.`,
      );
    }
  }

  #give(box: Uint8Array): void {
    this.#file.appendBuffer(MP4BoxBuffer.fromArrayBuffer(box.slice().buffer, this.#given));
    this.#given += box.length;
  }

  #traks(handler: string): Trak[] {
    return this.#file.moov.traks.filter((trak) => trak.mdia.hdlr.handler === handler);
  }

  /** As they are in the file, since mp4box does not know the extended profile's. */
  #entries(trak: Trak): Box[] {
    const { start = 0, size } = trak.mdia.minf.stbl.stsd;
    const ENTRIES_FROM = 16;
    return boxesIn(this.#moov.subarray(start + ENTRIES_FROM, start + size));
  }

  #track<Config>(trak: Trak, configs: Config[]): Track<Config> {
    const { timescale } = trak.mdia.mdhd;
    const { delay, skipped, length } = editOf(trak, this.#file.moov.mvhd.timescale);
    const samples = trak.samples.map((sample): StoredSample<Config> => {
      const config = configs[sample.description_index];
      const time = (sample.cts - skipped) / timescale + delay;
      const offset = sample.offset + (this.#shifts[(sample.moof_number ?? 0) - 1] ?? 0);
      if (!config || !Number.isFinite(time + offset))
        throw new Failure("damaged", "The MP4 file's table of samples is damaged.");
      return { time, duration: sample.duration / timescale, key: sample.is_sync, config, offset, size: sample.size };
    });
    const { start, end } = setDurations(samples);
    const limit = length > 0 && !this.isFragmented ? delay + length : Infinity;
    const editShift = delay - skipped / timescale;
    return { config: configs[0], editShift, samples, start: Math.max(start, delay), end: Math.min(end, limit) };
  }
}

/** The first edit that shows media: the seconds before it, its start in the track's units, and its seconds. */
function editOf(trak: Trak, movieTimescale: number): { delay: number; skipped: number; length: number } {
  const edits = (trak as Partial<Trak>).edts?.elst?.entries ?? [];
  const shown = edits.filter((edit) => edit.media_time >= 0);
  const [first] = shown;
  if (!first) return { delay: 0, skipped: 0, length: 0 };
  const delay = edits.slice(0, edits.indexOf(first)).reduce((sum, edit) => sum + edit.segment_duration, 0);
  // With several, the rest of the track plays uncut.
  const length = shown.length === 1 ? first.segment_duration : 0;
  return { delay: delay / movieTimescale, skipped: first.media_time, length: length / movieTimescale };
}

/** The track's matrix, to the nearest quarter turn. */
function orientationOf(trak: Trak): VideoConfig["orientation"] {
  const [a = 0, b = 0, , c = 0, d = 0] = Array.from(trak.tkhd.matrix, (value) => value | 0);
  if (Math.abs(a) >= Math.abs(b)) return a && d ? [Math.sign(a), 0, 0, Math.sign(d)] : UPRIGHT;
  return c ? [0, Math.sign(b), Math.sign(c), 0] : UPRIGHT;
}
