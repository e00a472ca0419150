"""Reads any part of the source.

A picture is named by the number of its packet, since timestamps may be missing, repeated or changed by a seek.
"""

import contextlib
import hashlib
import itertools
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import av
import av.container
import av.logging
import av.stream
import numpy as np
from av.video.plane import VideoPlane
from numpy.typing import NDArray

from . import FarmError, reports

# No codec shows a picture further than this from its place in the file.
REORDERING = 64

VideoPacket: TypeAlias = "av.Packet[av.VideoStream]"


class Entry(NamedTuple):
    """A packet at which decoding may start."""

    number: int
    position: int = 0
    size: int = 0
    times: tuple[int, ...] = ()
    shown: bool = True


START = Entry(0)


class Picture(NamedTuple):
    number: int
    checksum: int


class Stretch(NamedTuple):
    """Pictures in a row, and the entries from which to try decoding them, the cheapest first."""

    pictures: Sequence[Picture]
    entries: Sequence[Entry]


@dataclass
class Index:
    """What the packets of the video say without being decoded."""

    digest: str
    time_base: Fraction
    times: list[int | None]
    durations: list[int]
    entries: list[Entry]
    # The place in the file after the last packet.
    end: int = 0
    # The indices of streams that begin too late for FFmpeg to know of them when it opens the file.
    late_streams: Sequence[int] = ()


@contextlib.contextmanager
def open_video(path: Path) -> Iterator[tuple[av.container.InputContainer, av.VideoStream]]:
    try:
        container = av.open(path, metadata_errors="replace")
    except av.FFmpegError as error:
        raise FarmError(f"cannot read {path}: {error.strerror}") from None
    with container:
        videos = [it for it in container.streams.video if av.stream.Disposition.attached_pic not in it.disposition]
        if not videos:
            raise FarmError(f"{path} has no video")
        if videos[0].codec_context is None:
            raise FarmError(f"there is no decoder for the video in {path}")
        # Threads would conceal damage differently from run to run.
        videos[0].codec_context.thread_count = 1
        yield container, videos[0]


def packets_of(
    container: av.container.InputContainer, streams: Sequence[av.stream.Stream]
) -> Iterator["av.Packet[Any]"]:
    """As far as the file can be read."""
    try:
        yield from container.demux(list(streams))
    except IndexError:
        # After the last packet, PyAV may look for a stream that has appeared since the file was opened.
        return
    except av.InvalidDataError:
        av.logging.log(av.logging.ERROR, "r266-farm", "File ended prematurely, at data that cannot be read")


def demux(container: av.container.InputContainer, video: av.VideoStream) -> Iterator[VideoPacket]:
    for other in container.streams:
        if other.index != video.index:
            other.discard = av.stream.Discard.all
    return (packet for packet in packets_of(container, [video]) if packet.size)


def read_index(path: Path) -> Index:
    with open_video(path) as (container, video):
        index = Index("", video.time_base or Fraction(1), [], [], [START])
        digest = hashlib.sha256(video.codec_context.extradata or b"")
        for number, packet in enumerate(demux(container, video)):
            digest.update(packet)
            index.times.append(packet.dts if packet.pts is None else packet.pts)
            index.durations.append(packet.duration or 0)
            index.end = (packet.pos or 0) + packet.size
            if number and packet.is_keyframe and packet.pos is not None:
                times = tuple(time for time in (packet.pts, packet.dts) if time is not None)
                index.entries.append(Entry(number, packet.pos, packet.size, times, not packet.is_discard))
        index.late_streams = [it for it in reports.streams(container) if it >= len(container.streams)]
    index.digest = digest.hexdigest()
    return index


def packets_from(path: Path, entry: Entry) -> Iterator[VideoPacket]:
    """Seeks by time, or by byte, or else reads from the start: containers differ in which lands right."""
    seeks = [(time, False) for time in entry.times] + [(entry.position, True)] if entry != START else []
    for target, by_byte in seeks:
        with open_video(path) as (container, video):
            try:
                container.seek(target, stream=video, unsupported_byte_offset=by_byte)
                packets = demux(container, video)
                first = next((it for it in packets if it.pos is not None and it.pos >= entry.position), None)
            except av.FFmpegError:
                continue
            if first is not None and (first.pos, first.size) == (entry.position, entry.size):
                yield from itertools.chain([first], packets)
                return
    with open_video(path) as (container, video):
        yield from itertools.islice(demux(container, video), entry.number, None)


def decode(path: Path, entry: Entry, damaged: list[int] | None = None) -> Iterator[tuple[Picture, av.VideoFrame]]:
    """Gives the pictures in the order of display. The numbers of damaged packets go into `damaged`."""
    damaged = [] if damaged is None else damaged
    decoder = None
    for number, packet in enumerate(itertools.chain(packets_from(path, entry), [None]), entry.number):
        if packet is not None:
            decoder = decoder or packet.stream.codec_context
            packet.pts, packet.dts = number, None
        try:
            frames = decoder.decode(packet) if decoder else []
        except av.InvalidDataError:
            damaged.append(number)
            continue
        for frame in frames:
            own = number - (packet is None) if frame.pts is None else frame.pts
            if frame.is_corrupt:
                damaged.append(own)
            yield Picture(own, zlib.crc32(sparse_rows(frame).data)), frame


def read(path: Path, stretch: Stretch) -> Iterator[av.VideoFrame]:
    """Gives exactly the pictures that the scan saw."""
    pictures, done = stretch.pictures, 0
    for entry in stretch.entries:
        for picture, frame in decode(path, entry):
            if picture == pictures[done]:
                yield frame
                done += 1
                if done == len(pictures):
                    return
            elif picture.number > pictures[done].number + REORDERING:
                break
    raise FarmError(f"packet {pictures[done].number} of {path} no longer gives the same picture; has the file changed?")


def rows(plane: VideoPlane, row_bytes: int) -> NDArray[np.uint8]:
    """A view without the padding. The stride is negative in a picture that is stored bottom up."""
    first = np.frombuffer(memoryview(plane), np.uint8, count=1)
    return np.lib.stride_tricks.as_strided(first, (plane.height, row_bytes), (plane.line_size, 1), writeable=False)


def sparse_rows(frame: av.VideoFrame) -> NDArray[np.uint8]:
    """About a hundred rows of the first plane."""
    layout = frame.format
    bits = (layout.components[0].bits + 7) // 8 * 8 if layout.is_planar else layout.padded_bits_per_pixel
    return np.ascontiguousarray(rows(frame.planes[0], max(frame.width * bits // 8, 1))[:: frame.height // 128 + 1])
