"""Writes a track as CMAF: a header, and a file for each segment. FFmpeg's muxer makes the boxes."""

import base64
import io
import os
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, TypeAlias

import av
import av.container
import av.stream

HEADER_NAME = "init.mp4"
SEGMENT_SUFFIX = ".m4s"
FLAGS = "frag_custom+empty_moov+default_base_moof+skip_trailer"
OPTIONS = {"avoid_negative_ts": "disabled", "fflags": "+bitexact"}
HEADER_OPTIONS = OPTIONS | {"movflags": f"{FLAGS}+delay_moov+cmaf", "use_editlist": "1"}
# Each segment has a muxer to itself, which is told that earlier fragments exist, and keeps the times as they are.
SEGMENT_OPTIONS = OPTIONS | {"movflags": f"{FLAGS}+frag_discont", "use_editlist": "0"}

AddStream: TypeAlias = Callable[[av.container.OutputContainer], av.stream.Stream]


class Sample(NamedTuple):
    data: bytes
    # In the ticks of its track.
    presentation: int
    decoding: int
    duration: int
    is_sync: bool


class Segment(NamedTuple):
    # In the ticks of its track.
    start: int
    duration: int
    size: int


class Media(NamedTuple):
    """A track that has been written."""

    folder: str
    ticks_per_second: int
    segments: list[Segment]

    def seconds(self, segment: Segment) -> float:
        return segment.duration / self.ticks_per_second


def write_file(path: Path, data: bytes) -> None:
    """It is on the disk before a manifest names it."""
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def mux(add_stream: AddStream, ticks: int, samples: list[Sample], delay: int, options: dict[str, str]) -> list[bytes]:
    """Gives the header and the fragment."""
    file = io.BytesIO()
    with av.open(file, "w", "mp4", container_options=options) as output:
        stream = add_stream(output)
        for sample in samples:
            packet = av.Packet(sample.data)
            packet.stream, packet.time_base, packet.is_keyframe = stream, Fraction(1, ticks), sample.is_sync
            packet.pts, packet.dts = sample.presentation + delay, sample.decoding + delay
            packet.duration = sample.duration
            output.mux(packet)
    data, place = file.getvalue(), 0
    while data[place + 4 : place + 8] != b"moof":
        place += int.from_bytes(data[place : place + 4])
    return [data[:place], data[place:]]


def write(folder: Path, add_stream: AddStream, ticks: int, delay: Fraction, segments: Iterable[list[Sample]]) -> Media:
    """The samples are shown from the time zero on, and none is decoded more than `delay` seconds before that.

    The segments have all times later by the delay, and an edit list takes it back. All tracks of a stream have one
    delay, so they are in step also in players that ignore edit lists. The other way that CMAF allows, with negative
    composition offsets, makes the video late in FFmpeg and in GStreamer.
    """
    folder.mkdir()
    media, offset = Media(folder.name, ticks, []), round(delay * ticks)
    for number, samples in enumerate(segments, 1):
        if number == 1:
            hidden = samples[0]._replace(presentation=-offset, decoding=-offset, duration=offset)
            shown = samples[0]._replace(presentation=0, decoding=0)
            write_file(folder / HEADER_NAME, mux(add_stream, ticks, [hidden, shown], 0, HEADER_OPTIONS)[0])
        _, data = mux(add_stream, ticks, samples, offset, SEGMENT_OPTIONS | {"fragment_index": str(number)})
        write_file(folder / f"{number}{SEGMENT_SUFFIX}", data)
        start, end = max(samples[0].presentation, 0), max(it.presentation + it.duration for it in samples)
        if media.segments:
            media.segments[-1] = media.segments[-1]._replace(duration=start - media.segments[-1].start)
        media.segments.append(Segment(start, end - start, len(data)))
    return media


def video_codecs(header: bytes) -> str:
    """The string of RFC 6381, from the sample entry and its configuration record (ISO/IEC 14496-15, Annex E)."""
    entry = header[header.index(b"stsd") + 16 :]
    record = entry[entry.index(b"vvcC") + 8 :]
    constraint_bytes, profile_and_tier, level = record[4:7]
    constraints = record[7 : 7 + (constraint_bytes & 63)].rstrip(b"\0") or b"\0"
    tier, spelled = "LH"[profile_and_tier & 1], base64.b32encode(constraints).decode().rstrip("=")
    return f"{entry[:4].decode()}.{profile_and_tier >> 1}.{tier}{level}.C{spelled}"
