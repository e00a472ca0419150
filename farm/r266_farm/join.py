"""Puts the chunks and the source's other tracks into an MP4 or Matroska file."""

import heapq
import io
import json
import os
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import av
import av.container

from . import FarmError, captions, chunk, source, tags
from .chunk import Chunk
from .command import R266
from .encode import Made
from .hrd import Clock, Schedule
from .recipe import START_CODE, Order, Recipe
from .timeline import Timeline
from .tracks import COPY, Packet, Tracks
from .video import Video

DELIMITER = 20
# FFmpeg's AVFieldOrder, by the scan in Y4M.
FIELD_ORDERS = {"p": 1, "t": 4, "b": 5}


class Coded(NamedTuple):
    """A picture in Annex B, and its place in the order of display."""

    data: bytes
    place: int
    keyframe: bool


@dataclass
class Track:
    """The video, as the muxer needs it."""

    parameter_sets: bytes
    # Keyframes bring their own parameter sets.
    in_band: bool
    # With parameter sets.
    first_picture: bytes
    # In coding order.
    pictures: Iterable[Coded]
    # Their places in the order of display.
    places: list[int]
    timeline: Timeline
    clock: Clock | None = None

    def warnings(self) -> list[str]:
        """Once its pictures have been taken."""
        if self.clock and self.clock.has_underflowed:
            return ["the HRD's buffer underflows where chunks join; give a larger --vbv-bufsize or --keyint"]
        return []


def parameter_sets(header: Chunk) -> bytes:
    return b"".join(b"\0" + START_CODE + bytes.fromhex(unit) for unit in header.parameter_sets)


def stored_pictures(recipe: Recipe, order: Order, in_band: bool) -> Iterator[Coded]:
    stored = chunk.load(recipe.path(order))
    if stored is None:
        raise FarmError(f"{recipe.path(order)} is missing or damaged; run the same command again")
    header, data = stored[0], io.BytesIO(stored[1])
    for size, place, keyframe in zip(header.sizes, header.places, header.keyframes, strict=True):
        picture, sets = data.read(size), parameter_sets(header) if in_band and keyframe else b""
        first = picture.index(START_CODE, 1) if picture[len(START_CODE) + 1] >> 3 == DELIMITER else 0
        yield Coded(picture[:first] + sets + picture[first:], order.part.first + place, keyframe)


def hrd_clock(recipe: Recipe, first_picture: bytes) -> Clock | None:
    """None unless the chunks have HRD parameters."""
    if not any(option.startswith("--hrd=") for option in recipe.options):
        return None
    hrd = json.loads(R266().run(["info", "-", "--json", "--check"], [first_picture]))["check"]["hrd"]
    return Clock(Schedule(hrd["bit_rate"], hrd["cbr"], 1 / recipe.video.rate)) if hrd else None


def display_places(chunks: list[Made]) -> list[int]:
    return [made.order.part.first + place for made in chunks for place in made.header.places]


def stored_track(recipe: Recipe, chunks: list[Made], timeline: Timeline, triplets: list[bytes]) -> Track:
    """`triplets` are the captions of each picture."""
    # As when a job is resumed after an upgrade.
    in_band = any(it.header.parameter_sets != chunks[0].header.parameter_sets for it in chunks)
    first, sets = next(stored_pictures(recipe, chunks[0].order, in_band=True)).data, parameter_sets(chunks[0].header)
    clock = hrd_clock(recipe, first)

    def finished(picture: Coded) -> Coded:
        data = captions.insert(picture.data, triplets[picture.place])
        out_of_band = len(sets) if picture.keyframe and not in_band else 0
        return picture._replace(data=clock.retime(data, out_of_band) if clock else data)

    pictures = (finished(it) for made in chunks for it in stored_pictures(recipe, made.order, in_band))
    return Track(sets, in_band, first, pictures, display_places(chunks), timeline, clock)


def add_video(
    output: av.container.OutputContainer, sample: av.VideoStream, video: Video, track: Track
) -> av.VideoStream:
    """FFmpeg fills in the size, colour and aspect from `sample`, which has the first picture."""
    stream = output.add_stream_from_template(sample, opaque=True)
    context = stream.codec_context
    context.extradata, context.framerate = track.parameter_sets, video.rate
    context.field_order = FIELD_ORDERS[video.scan]
    if track.in_band and output.format.name == "mp4":
        context.codec_tag = "vvi1"
    stream.set_display_matrix(video.display_matrix)
    stream.time_base = Fraction(1, track.timeline.ticks_per_second)
    return stream


def decoding_times(times: list[int], places: list[int]) -> list[int]:
    """The times of display, made earlier by a constant, so that readers find the source's rate in them.

    After a long pause that constant is large, so the other bound is a number of pictures.
    """
    lead = max(times[order] - times[place] for order, place in enumerate(places))
    delay = max(order - place for order, place in enumerate(places))
    # Pictures of the usual length come before the first, which from a phone may be much longer.
    usual = statistics.median_low(after - before for before, after in pairwise(times))
    delayed = [times[0] - early * usual for early in range(delay, 0, -1)] + times
    return [max(time - lead, other) for time, other in zip(times, delayed, strict=False)]


def video_packets(stream: av.VideoStream, track: Track, origin: Fraction) -> Iterator[Packet]:
    ticks_per_second, source_times = track.timeline
    times = [time - round(origin * ticks_per_second) for time in source_times]
    decoding = decoding_times(times, track.places)
    for order, (data, place, keyframe) in enumerate(track.pictures):
        packet = av.Packet(data)
        packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1, ticks_per_second), keyframe
        packet.pts, packet.dts, packet.duration = times[place], decoding[order], times[place + 1] - times[place]
        yield packet


class Discard(io.RawIOBase):
    """A file that keeps nothing."""

    position = 0

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def write(self, data: bytes, /) -> int:  # type: ignore[override]
        self.position += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self.position = offset if whence == os.SEEK_SET else self.position + offset
        return self.position


@dataclass
class Joiner:
    recipe: Recipe
    muxer: str
    # See `tracks.Plan`.
    codecs: dict[int, str]

    def rehearse(self, picture: bytes) -> None:
        """Writes the output with one picture to nowhere, so that what cannot be joined shows before any work is done.

        Of tracks that are converted, `tracks.plan` has tried the start, and the encoder answers for the rest.
        """
        copied = {index: codec for index, codec in self.codecs.items() if codec == COPY}
        track = Track(picture, False, picture, [Coded(picture, 0, True)], [0], Timeline(90000, [0, 3600]))
        try:
            Joiner(self.recipe, self.muxer, copied).write(Discard(), track)
        except (ValueError, av.FFmpegError) as error:
            raise FarmError(f"the tracks of {self.recipe.source} cannot be joined as {self.muxer}: {error}") from None

    def options(self, target: Path | Discard, file_tags: dict[str, str], ticks_per_second: int) -> dict[str, str]:
        if self.muxer != "mp4":
            return {"default_mode": "passthrough"}
        flags = "+faststart" * isinstance(target, Path) + "+use_metadata_tags" * tags.need_keys(file_tags)
        return {"movflags": flags or "0", "movie_timescale": str(ticks_per_second)}

    def write(self, target: Path | Discard, track: Track) -> list[str]:
        with source.open_video(self.recipe.source) as (container, original):
            file_tags = tags.of_track(container.metadata)
            options = self.options(target, file_tags, track.timeline.ticks_per_second)
            with av.open(target, "w", self.muxer, options) as output:
                with av.open(io.BytesIO(track.first_picture), "r", format="vvc") as sample:
                    video = add_video(output, sample.streams.video[0], self.recipe.video, track)
                video.metadata.update(tags.of_track(original.metadata))
                video.disposition = original.disposition
                if timecode := tags.timecode(container, original):
                    video.metadata["timecode"] = timecode
                others = Tracks(container, output, self.codecs)
                output.metadata.update(file_tags)
                # A broadcast's clock may start at any hour.
                origin = Fraction(max(container.start_time or 0, 0), av.time_base)
                output.set_chapters(tags.chapters(container, origin))
                output.start_encoding()
                both = video_packets(video, track, origin), others.packets(origin)
                for packet in heapq.merge(*both, key=lambda packet: (packet.dts or 0) * float(packet.time_base)):
                    output.mux(packet)
        return [f"stream {index} is damaged; what cannot be decoded is left out" for index in sorted(others.damaged)]
