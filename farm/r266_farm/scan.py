"""Lists the source's pictures and finds its scene cuts, in spans that workers decode side by side."""

import itertools
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
from av.sidedata.sidedata import Type
from numpy.typing import NDArray

from . import source
from .source import REORDERING, START, Entry, Picture

SPAN_PACKETS = 100
THUMBNAIL_ROWS, THUMBNAIL_COLUMNS = 18, 32
# A cut changes the thumbnail by this many 8-bit levels, and by this many times as much as any picture near it.
# So neither a flash, which is two changes, nor fast motion is a cut.
CUT_LEVELS, CUT_RATIO, CUT_REACH = 6.0, 2.5, 2


class Span(NamedTuple):
    """From the picture of one entry to that of another, which is included so that the seam can be checked."""

    start: Entry
    end: int | None


class Layout(NamedTuple):
    width: int
    height: int
    pixel_format: str
    is_opaque: bool

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.pixel_format}"


@dataclass
class Scan:
    pictures: list[Picture] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)
    # How much each differs from the one before.
    changes: list[float] = field(default_factory=list)
    # The deviation of each one's thumbnail.
    contrasts: list[float] = field(default_factory=list)
    # Some say that they are interlaced.
    has_marked_fields: bool = False
    # The triplets of each one's closed captions.
    captions: list[bytes] = field(default_factory=list)
    damaged: list[int] = field(default_factory=list)
    # Where spans begin among the pictures, each with the entry that is known to give them.
    seams: dict[int, Entry] = field(default_factory=dict)
    cpu_seconds: list[float] = field(default_factory=list)

    def cuts(self) -> list[int]:
        def is_cut(at: int) -> bool:
            near = self.changes[max(at - CUT_REACH, 0) : at] + self.changes[at + 1 : at + 1 + CUT_REACH]
            return self.changes[at] > CUT_RATIO * max(near, default=0.0)

        return [at for at, change in enumerate(self.changes) if change > CUT_LEVELS and is_cut(at)]


def thumbnail(frame: av.VideoFrame) -> NDArray[np.float64]:
    samples = source.sparse_rows(frame)
    extra_bits = max(frame.format.components[0].bits - 8, 0)
    levels = samples.view(np.uint16) if extra_bits else samples
    down = np.linspace(0, levels.shape[0] - 1, 4 * THUMBNAIL_ROWS).astype(int)
    across = np.linspace(0, levels.shape[1] - 1, 4 * THUMBNAIL_COLUMNS).astype(int)
    blocks = levels[down][:, across].reshape(THUMBNAIL_ROWS, 4, THUMBNAIL_COLUMNS, 4)
    return np.asarray(blocks.sum(axis=1, dtype=np.uint32).sum(axis=2) / (16 << extra_bits))


def is_opaque(frame: av.VideoFrame) -> bool:
    if frame.format.has_palette or not frame.format.is_planar:
        has_alpha = frame.format.has_palette or any(it.is_alpha for it in frame.format.components)
        return not has_alpha or bool(frame.to_ndarray(format="rgba")[..., 3].min() == 255)
    alpha = frame.format.components[-1]
    if not alpha.is_alpha:
        return True
    sample = np.dtype(np.uint8 if alpha.bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2")
    samples = np.ascontiguousarray(source.rows(frame.planes[-1], frame.width * sample.itemsize)).view(sample)
    return bool(samples.min() == (1 << alpha.bits) - 1)


def scan_span(path: Path, span: Span) -> Scan:
    """A worker's task."""
    began, scan, previous = time.thread_time(), Scan(), None
    for picture, frame in source.decode(path, span.start, scan.damaged):
        current = thumbnail(frame)
        scan.pictures.append(picture)
        layout = Layout(frame.width, frame.height, frame.format.name, is_opaque(frame))
        # Pictures share one object, so that it is sent and kept once.
        scan.layouts.append(scan.layouts[-1] if scan.layouts[-1:] == [layout] else layout)
        scan.changes.append(0.0 if previous is None else float(np.abs(current - previous).mean()))
        scan.contrasts.append(float(current.std()))
        scan.has_marked_fields |= bool(frame.interlaced_frame)
        has_captions = Type.A53_CC in frame.side_data
        scan.captions.append(bytes(memoryview(frame.side_data[Type.A53_CC])) if has_captions else b"")
        previous = current
        if span.end is not None and (picture.number == span.end or picture.number > span.end + REORDERING):
            break
    scan.cpu_seconds.append(time.thread_time() - began)
    return scan


def scan_source(entries: list[Entry], run: Callable[[list[Span]], Iterable[tuple[Span, Scan]]]) -> Scan:
    """Spans are merged and scanned again where a keyframe proves to be no true place to start."""
    starts = [START]
    for entry in entries:
        if entry.shown and entry.number >= starts[-1].number + SPAN_PACKETS:
            starts.append(entry)
    scans: dict[Span, Scan] = {}
    while True:
        spans = [Span(start, end and end.number) for start, end in itertools.pairwise([*starts, None]) if start]
        scans.update(run([span for span in spans if span not in scans]))
        sound = [after.start for before, after in itertools.pairwise(spans) if meet(scans[before], scans[after], after)]
        if len(sound) == len(spans) - 1:
            break
        starts = [START, *sound]

    whole = Scan(cpu_seconds=[seconds for scan in scans.values() for seconds in scan.cpu_seconds])
    for span in spans:
        scan = scans[span]
        first = scan.pictures.index(whole.pictures[-1]) + 1 if whole.pictures else 0
        whole.seams[max(len(whole.pictures) - 1, 0)] = span.start
        whole.pictures += scan.pictures[first:]
        whole.layouts += scan.layouts[first:]
        whole.changes += scan.changes[first:]
        whole.contrasts += scan.contrasts[first:]
        whole.has_marked_fields |= scan.has_marked_fields
        whole.captions += scan.captions[first:]
        whole.damaged += scan.damaged
    return whole


def meet(before: Scan, after: Scan, span: Span) -> bool:
    return any(last.number == span.start.number and last in after.pictures for last in before.pictures[-1:])
