// One MP4 file, whole or in fragments.

import { boxHeader } from "./boxes.js";
import type { ByteSource } from "./bytes.js";
import { Failure } from "./failure.js";
import { Movie } from "./movie.js";
import { type Presentation, soleRendition } from "./presentation.js";
import { segmentsOf } from "./track.js";

const LARGEST_INDEX = 128 << 20;

/** Reads the boxes that describe samples, and jumps over the rest. */
export async function readMovie(source: ByteSource): Promise<Movie> {
  let movie: Movie | undefined;
  for (let offset = 0; Number.isSafeInteger(offset) && (!movie || movie.isFragmented);) {
    const header = boxHeader(await source.read(offset, 16));
    if (!header) break;
    if (header.type === (movie ? "moof" : "moov")) {
      const box = await source.read(offset, Math.min(header.size, LARGEST_INDEX));
      if (box.length < header.size) break;
      if (movie) movie.addFragment(box, offset);
      else movie = new Movie(box);
    }
    offset += header.size;
  }
  if (movie) return movie;
  throw new Failure("damaged", "The MP4 file has no whole index (moov): it is cut off, or is still being written.");
}

export async function openMp4(source: ByteSource): Promise<Presentation> {
  const movie = await readMovie(source);
  const video = movie.video();
  if (video.samples.length === 0) throw new Failure("damaged", "The file has no pictures.");
  const audio = movie.audio();
  const sound = audio?.samples[0] && { track: audio, config: audio.samples[0].config };
  const origin = Math.min(video.start, sound?.track.start ?? Infinity);
  return {
    duration: Math.max(video.end, sound?.track.end ?? 0) - origin,
    video: [soleRendition(segmentsOf(video, source, origin))],
    audio: sound && { config: sound.config, rendition: soleRendition(segmentsOf(sound.track, source, origin)) },
    subtitles: [],
  };
}
