"""Finds out whether the source is cut off. FFmpeg's demuxers mostly just stop where the file does."""

import os
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from . import source
from .source import Index

# So far into a file is its stated length looked for.
HEADER_BYTES = 1 << 16
MP4_FIRST_BOXES = b"ftyp", b"styp", b"moov", b"mdat", b"wide", b"free"
# Some cameras append data that is no box, so only these count where they pass the end.
MP4_NEEDED_BOXES = b"mdat", b"moov", b"moof"
EBML_HEADER, SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
TS_PACKET, TS_SYNC = 188, 0x47
# The bytes before and after each packet: none, Blu-ray's time, or parity.
TS_WRAPPINGS = (0, 0), (4, 0), (0, 16)
TS_CHECKED_PACKETS = 4
FLV_TAG_HEADER, FLV_FILE_SIZE = 11, b"\0\x08filesize\0"
OGG_LARGEST_PAGE, OGG_PAGE_HEADER, OGG_LAST_PAGE = 65307, 27, 4
ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
# These state how long the video is.
TIMED_FORMATS = "mxf", "ivf"
# What demuxers log when they lose data.
LOSS = re.compile(
    r"Packet corrupt|ended prematurely|partial file|no index at the end|EBML number|exceeds containing master element"
    r"|CRC mismatch|asf bad header"
)


def read(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(max(place, 0))
    return file.read(count)


def mp4_is_cut(file: BinaryIO, size: int) -> bool:
    place, kind = 0, b""
    while place + 8 <= size:
        head = read(file, place, 16)
        length, kind = int.from_bytes(head[:4]), head[4:8]
        length = int.from_bytes(head[8:]) if length == 1 else length
        # Zero stands for the rest of the file.
        if length < 8:
            return False
        place += length
    return kind == b"moof" or (place > size and kind in MP4_NEEDED_BOXES)


def matroska_is_cut(file: BinaryIO, size: int) -> bool:
    """A live recording does not state its length, so its elements are followed to the last."""
    place = 0
    while place < size:
        head = read(file, place, 12).ljust(12, b"\x80")
        name_bytes = 9 - head[0].bit_length()
        length_bytes = 9 - head[name_bytes].bit_length()
        if name_bytes > 4 or length_bytes > 8:
            return False
        unknown = (1 << 7 * length_bytes) - 1
        length = int.from_bytes(head[name_bytes : name_bytes + length_bytes]) & unknown
        place += name_bytes + length_bytes + (0 if length == unknown else length)
        if head.startswith(SEGMENT) and length != unknown:
            break
    return place > size


def ts_is_cut(file: BinaryIO, size: int) -> bool:
    def ends_with_whole_packets(before: int, after: int) -> bool:
        stride = before + TS_PACKET + after
        tail = read(file, size - TS_CHECKED_PACKETS * stride, TS_CHECKED_PACKETS * stride)
        return set(tail[before::stride]) == {TS_SYNC}

    return not any(ends_with_whole_packets(*wrapping) for wrapping in TS_WRAPPINGS)


def avi_is_cut(file: BinaryIO, size: int) -> bool:
    place = 0
    while (head := read(file, place, 8)).startswith(b"RIFF"):
        # What was written to a pipe has no length.
        if head[4:] == b"\xff" * 4:
            return False
        place += 8 + int.from_bytes(head[4:], "little")
    return place > size


def flv_is_cut(file: BinaryIO, size: int) -> bool:
    stated = read(file, 0, HEADER_BYTES).partition(FLV_FILE_SIZE)[2][:8]
    if len(stated) == 8 and struct.unpack(">d", stated)[0] > size:
        return True
    # The last four bytes of a whole file repeat the length of its last tag.
    length = int.from_bytes(read(file, size - 4, 4))
    return int.from_bytes(read(file, size - 4 - length, 4)[1:]) + FLV_TAG_HEADER != length


def ogg_is_cut(file: BinaryIO, size: int) -> bool:
    tail = read(file, size - OGG_LARGEST_PAGE, OGG_LARGEST_PAGE)
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < OGG_PAGE_HEADER:
        return True
    body = OGG_PAGE_HEADER + page[OGG_PAGE_HEADER - 1]
    return not page[5] & OGG_LAST_PAGE or body + sum(page[OGG_PAGE_HEADER:body]) > len(page)


def asf_is_cut(file: BinaryIO, size: int) -> bool:
    properties = read(file, 0, HEADER_BYTES).partition(ASF_FILE_PROPERTIES)[2]
    # The file's length follows the object's length and the file's GUID.
    return int.from_bytes(properties[24:32], "little") > size


# By FFmpeg's name for the format.
CHECKS: dict[str, Callable[[BinaryIO, int], bool]] = {
    "mov": mp4_is_cut,
    "matroska": matroska_is_cut,
    "mpegts": ts_is_cut,
    "avi": avi_is_cut,
    "flv": flv_is_cut,
    "ogg": ogg_is_cut,
    "asf": asf_is_cut,
}


def is_cut_early(path: Path) -> bool:
    """For a file that FFmpeg cannot read, such as an MP4 whose index was to come last."""
    if not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        head, size = file.read(8), path.stat().st_size
        if head[4:] in MP4_FIRST_BOXES:
            return mp4_is_cut(file, size)
        return head.startswith(EBML_HEADER) and matroska_is_cut(file, size)


def is_cut(path: Path, index: Index) -> bool:
    with source.open_video(path) as (container, video), path.open("rb") as file:
        name, size = container.format.name.partition(",")[0], path.stat().st_size
        if name == "mov" and any(it.pos + it.size > size for track in container.streams for it in track.index_entries):
            return True
        if name in TIMED_FORMATS and video.duration:
            # Less than a picture may be rounding.
            return sum(index.durations) + max(index.durations) <= video.duration and all(index.durations)
        if name == "yuv4mpegpipe":
            return index.end < size
        return name in CHECKS and CHECKS[name](file, size)


def warnings(path: Path, index: Index, log: list[str]) -> list[str]:
    """`log` is FFmpeg's, from reading the source."""
    if is_cut(path, index):
        return [f"the source is cut off after {len(index.times)} packets of video; the pictures that it gives are kept"]
    loss = next((line.strip() for line in log if LOSS.search(line)), None)
    return [f"the source is damaged or cut off; FFmpeg says: {loss}"] if loss else []
