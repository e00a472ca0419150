// HLS on demand with fMP4 segments (RFC 8216), as r266-farm writes it.

import HLS, { type types } from "hls-parser";

import { boxesIn, findBoxes } from "./boxes.js";
import { Failure } from "./failure.js";
import { Movie } from "./movie.js";
import type { Network } from "./network.js";
import {
  CutOff,
  type Presentation,
  type Rendition,
  type Segment,
  type Subtitles,
  type SubtitleSegment,
  type VideoConfig,
} from "./presentation.js";
import { isH266, notH266 } from "./sample-entry.js";
import { readSamples, type Track } from "./track.js";

/** For a variant that names none. It only serves to compare the work of decoding. */
const USUAL_FRAME_RATE = 30;

interface Listed {
  url: string;
  range?: types.Byterange;
}

interface ListedSegment extends Listed {
  start: number;
  end: number;
  header?: Listed;
}

type TrackOf<Config> = (movie: Movie) => Track<Config> | undefined;

function parse(text: string): types.MasterPlaylist | types.MediaPlaylist {
  try {
    return HLS.parse(text);
  } catch (error) {
    throw new Failure("damaged", `The playlist is damaged (${(error as Error).message}).`);
  }
}

function listSegments(playlist: types.MasterPlaylist | types.MediaPlaylist, base: string): ListedSegment[] {
  const refuse = (what: string): Failure => new Failure("unsupported", `The playlist ${what}, which cannot be played.`);
  if (playlist.isMasterPlaylist || playlist.segments.length === 0)
    throw new Failure("damaged", "A playlist has no segments.");
  if (!playlist.endlist) throw refuse("is live");
  const listed = (uri: string, range?: types.Byterange): Listed => ({
    url: new URL(uri, base).href,
    range: range && { ...range, offset: Math.max(range.offset, 0) },
  });
  let end = 0;
  return playlist.segments.map(({ uri, byterange, duration, key, discontinuity, map }) => {
    if (key && key.method !== "NONE") throw refuse("is encrypted");
    if (discontinuity && end > 0) throw refuse("has discontinuities");
    if (!(duration >= 0 && duration < Infinity))
      throw new Failure("damaged", "A segment of the playlist has no duration.");
    const header = map as typeof map | undefined;
    return {
      ...listed(uri, byterange),
      start: end,
      end: (end += duration),
      header: header && listed(header.uri, header.byterange),
    };
  });
}

function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}

class Loader {
  /** The time in the tracks at which the presentation starts. */
  origin = 0;
  editShift = 0;
  readonly #network: Network;
  readonly #playlists = new Map<string, Promise<ListedSegment[]>>();
  readonly #headers = new Map<string, Promise<Uint8Array>>();

  constructor(network: Network) {
    this.#network = network;
  }

  knowPlaylist(url: string, segments: ListedSegment[]): void {
    this.#playlists.set(url, Promise.resolve(segments));
  }

  playlist(url: string): Promise<ListedSegment[]> {
    const known =
      this.#playlists.get(url) ??
      this.#network.download(url).then(async (file) => listSegments(parse(await file.body.text()), file.url));
    this.#playlists.set(url, known);
    return known;
  }

  /** The tracks without samples. */
  async header({ header }: ListedSegment): Promise<Movie> {
    if (!header)
      throw new Failure("unsupported", "The playlist's segments are MPEG-TS. Only fMP4 (CMAF) can be played.");
    const name = JSON.stringify(header);
    const bytes = this.#headers.get(name) ?? this.#network.bytes(header.url, header);
    this.#headers.set(name, bytes);
    const [moov] = findBoxes(await bytes, "moov");
    if (!moov) throw new Failure("damaged", "The playlist's initialisation segment is not MP4.");
    return new Movie(moov.whole);
  }

  async fragments(
    segment: ListedSegment,
    signal?: AbortSignal,
    onBytes?: (count: number) => void,
  ): Promise<{ movie: Movie; bytes: Uint8Array }> {
    const [movie, bytes] = await Promise.all([
      this.header(segment),
      this.#network.bytes(segment.url, { range: segment.range, signal, onBytes }),
    ]);
    for (const box of boxesIn(bytes)) if (box.type === "moof") movie.addFragment(box.whole, box.offset);
    return { movie, bytes };
  }

  rendition<Config>(
    url: string,
    trackOf: TrackOf<Config>,
    { bandwidth, resolution, frameRate }: Partial<types.Variant> = {},
  ): Rendition<Config> {
    // Equal configurations must be one object, or the decoder would start afresh at each segment.
    const configs = new Map<string, Config>();
    const shared = (config: Config): Config => {
      const name = JSON.stringify(config);
      return configs.get(name) ?? (configs.set(name, config), config);
    };
    const segmentOf = (listed: ListedSegment): Segment<Config> => ({
      entry: listed.start,
      end: listed.end,
      load: async (signal, onBytes) => {
        const { movie, bytes } = await this.fragments(listed, signal, onBytes);
        const track = trackOf(movie);
        if (!track?.samples[0]) throw new Failure("damaged", "A segment has no samples.");
        const config = shared(track.samples[0].config);
        const samples = readSamples(track, bytes, 0, this.origin).map((sample) => ({ ...sample, config }));
        if (samples.length < track.samples.length) throw new CutOff("segment", samples);
        return samples;
      },
    });
    const pixels = resolution ? resolution.width * resolution.height : 0;
    return {
      bandwidth: bandwidth ?? 0,
      pixelRate: pixels * (frameRate ?? USUAL_FRAME_RATE),
      segments: once(async () => (await this.playlist(url)).map(segmentOf)),
    };
  }

  subtitles(url: string, { name, language, isDefault }: types.Rendition): Subtitles {
    const segmentOf = ({ start, end, ...file }: ListedSegment): SubtitleSegment => ({
      start,
      end,
      load: async () => {
        const text = new TextDecoder().decode(await this.#network.bytes(file.url, file));
        const offset = cueOffset(text);
        return { text, offset: offset === undefined ? 0 : offset + this.editShift - this.origin };
      },
    });
    return {
      label: name,
      language: language ?? "",
      isDefault,
      segments: once(async () => (await this.playlist(url)).map(segmentOf)),
    };
  }
}

/** The seconds from a cue's time to that of the tracks before their edit lists, if the file says (RFC 8216, 3.5). */
function cueOffset(vtt: string): number | undefined {
  const map = /^X-TIMESTAMP-MAP=.*/m.exec(vtt)?.[0];
  if (!map) return undefined;
  const local = /LOCAL:([\d:.]+)/.exec(map)?.[1] ?? "0";
  const ticks = Number(/MPEGTS:(\d+)/.exec(map)?.[1] ?? 0);
  return ticks / 90_000 - local.split(":").reduce((seconds, part) => seconds * 60 + Number(part), 0);
}

/** Those with H.266, by rising bandwidth. */
function usableVariants({ variants }: types.MasterPlaylist): [types.Variant, ...types.Variant[]] {
  const codecsOf = (variant: types.Variant): string[] =>
    variant.codecs?.split(",").map((codec) => codec.trim()) ?? ["vvc1"];
  const [lowest, ...others] = variants
    .filter((variant) => !variant.isIFrameOnly && codecsOf(variant).some(isH266))
    .sort((first, second) => first.bandwidth - second.bandwidth);
  if (!lowest) throw notH266(variants[0] && codecsOf(variants[0])[0]);
  return [lowest, ...others];
}

export async function openHls(text: string, base: string, network: Network): Promise<Presentation> {
  const loader = new Loader(network);
  const playlist = parse(text);
  if (!playlist.isMasterPlaylist) loader.knowPlaylist(base, listSegments(playlist, base));
  const [lowest, ...others]: [Partial<types.Variant>, ...types.Variant[]] = playlist.isMasterPlaylist
    ? usableVariants(playlist)
    : [{}];
  const urlOf = ({ uri }: { uri?: string }): string => (uri ? new URL(uri, base).href : base);
  const videoOf = (variant: Partial<types.Variant>): Rendition<VideoConfig> =>
    loader.rendition(urlOf(variant), (movie) => movie.video(), variant);
  const sound = lowest.audio?.find((rendition) => rendition.isDefault) ?? lowest.audio?.[0];
  const soundUrl = urlOf(sound?.uri ? sound : lowest);

  const [pictures, sounds] = await Promise.all([loader.playlist(urlOf(lowest)), loader.playlist(soundUrl)]);
  const [first, soundHeader] = await Promise.all([
    pictures[0] && loader.fragments(pictures[0]),
    sounds[0] && loader.header(sounds[0]),
  ]);
  const firstTrack = first?.movie.video();
  loader.origin = firstTrack?.start ?? 0;
  loader.editShift = firstTrack?.editShift ?? 0;
  const config = soundHeader?.audio()?.config;
  return {
    duration: pictures.at(-1)?.end ?? 0,
    video: [videoOf(lowest), ...others.map(videoOf)],
    audio: config && { config, rendition: loader.rendition(soundUrl, (movie) => movie.audio()) },
    subtitles: (lowest.subtitles ?? []).map((rendition) => loader.subtitles(urlOf(rendition), rendition)),
  };
}
