"""Scores a chunk with libvmaf's default model, on evenly spaced pictures.

All pictures would take a quarter of the time of an encode at `medium`.
"""

import contextlib
import csv
import gc
import statistics
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

import av
import av.filter
import numpy as np
from av.filter.context import FilterContext
from numpy.typing import NDArray

from . import FarmError
from .reports import Crop
from .video import Packer, Video

BEST = 100.0
# At least so many pictures are scored, of a chunk that has them. That keeps up to so many planes in memory.
SAMPLES, MOST_PLANES = 12, 80
# The smallest of libvmaf's scales needs this many samples on each side.
SHORTEST_SIDE = 48
# FFmpeg converts RGB with the weights of BT.601 before it scores it. They are for green, blue and red.
LUMA_WEIGHTS = 0.587, 0.114, 0.299


class Scores(NamedTuple):
    # Of each picture. The model rewards motion, so they may pass 100.
    unclipped: list[float]
    motions: list[float]

    @property
    def mean(self) -> float:
        return statistics.fmean(min(max(score, 0.0), BEST) for score in self.unclipped)


def check(video: Video) -> None:
    if "libvmaf" not in av.filter.filters_available:
        raise FarmError("--target-vmaf needs a build of PyAV with libvmaf, as its wheels for x86-64 Linux are")
    if min(video.width, video.height) < SHORTEST_SIDE:
        raise FarmError(
            f"VMAF needs {SHORTEST_SIDE} samples on each side, and the video is {video.width}x{video.height}"
        )


def sampled(length: int) -> range:
    """The step is odd, so that all levels of the picture hierarchy get their share."""
    step = max((length // SAMPLES - 1) | 1, 1)
    return range((length - 1) % step // 2, length, step)


def reference_bytes(video: Video) -> int:
    """The most that a `Reference` keeps."""
    return MOST_PLANES * video.width * video.height * (2 if video.pixel_format.endswith("le") else 1)


class Reference:
    """The luma of the pictures that are scored, and of their neighbours, from which libvmaf takes the motion."""

    def __init__(self, video: Video, length: int) -> None:
        self.video, self.places = video, sampled(length)
        self.needed = {near for place in self.places for near in (place - 1, place, place + 1) if 0 <= near < length}
        self.pictures: dict[int, NDArray[Any]] = {}
        self.decoded: dict[int, NDArray[Any]] = {}

    def add(self, place: int, planes: list[bytes]) -> None:
        if place in self.needed:
            self.pictures[place] = luma(self.video, planes)

    def read_decoded(self, pipe: IO[bytes]) -> bytes:
        """Takes the coded chunk as Y4M from r266. PyAV's own decoder gets some screen content wrong."""
        with av.open(pipe, "r", format="yuv4mpegpipe") as container:
            for place, frame in enumerate(container.decode(video=0)):
                if place in self.places:
                    # Y4M has no name for RGB, and odd sizes have grown.
                    crop = Crop(0, frame.width - self.video.width, 0, frame.height - self.video.height)
                    planes = Packer(self.video._replace(crop=crop, pixel_format=frame.format.name)).planes(frame)
                    self.decoded[place] = luma(self.video, planes)
        return b""

    def pairs(self) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """Each scored picture and its source, with the source's neighbours between them where those are not scored."""
        for place in self.places:
            if self.places.step > 1 and place != self.places[0]:
                yield self.pictures[place - 1], self.pictures[place - 1]
            yield self.decoded[place], self.pictures[place]
            if self.places.step > 1 and place + 1 in self.pictures:
                yield self.pictures[place + 1], self.pictures[place + 1]

    def score(self, log: Path) -> Scores:
        is_deep = self.decoded[self.places[0]].itemsize > 1
        run_libvmaf(self.pairs(), is_deep, 3 if self.places.step > 1 else 1, log)
        # The filter writes its log when it is freed, and PyAV's graphs refer to themselves.
        gc.collect()
        rows = list(csv.DictReader(log.read_text().splitlines()))
        if len(rows) != len(self.places) or not all(row.get("vmaf") for row in rows):
            # libvmaf keeps quiet about a full disk, but this does not.
            log.write_bytes(bytes(1 << 16))
            raise FarmError(f"libvmaf has scored {len(rows)} of {len(self.places)} pictures")
        return Scores([float(row["vmaf"]) for row in rows], [float(row["integer_motion2"]) for row in rows])


def luma(video: Video, planes: list[bytes]) -> NDArray[Any]:
    kind = np.dtype("<u2" if len(planes[0]) > video.width * video.height else "u1")
    if not video.pixel_format.startswith("gbr"):
        return np.frombuffer(planes[0], kind).reshape(video.height, video.width)
    mixed = np.dot(np.array(LUMA_WEIGHTS, np.float32), [np.frombuffer(plane, kind) for plane in planes])
    black = 16 if kind.itemsize == 1 else 64
    return np.asarray(np.rint(black + mixed * (219 / 255)).astype(kind).reshape(video.height, video.width))


def as_frame(samples: NDArray[Any], is_deep: bool, place: int) -> av.VideoFrame:
    """Its chroma is left as it is allocated, since VMAF does not look at it."""
    height, width = samples.shape
    frame = av.VideoFrame(width, height, "yuv420p10le" if is_deep else "yuv420p")
    rows = np.frombuffer(memoryview(frame.planes[0]), "<u2" if is_deep else "u1").reshape(height, -1)
    rows[:, :width] = samples.astype(np.uint16) << 2 if is_deep and samples.itemsize == 1 else samples
    frame.pts, frame.time_base = place, Fraction(1)
    return frame


def run_libvmaf(pairs: Iterator[tuple[NDArray[Any], NDArray[Any]]], is_deep: bool, step: int, log: Path) -> None:
    graph = av.filter.Graph()
    graph.threads = 1
    model = "version=vmaf_v0.6.1:disable_clip=true"
    scorer = graph.add("libvmaf", log_fmt="csv", log_path=str(log), n_subsample=str(step), model=model)
    sink = graph.add("buffersink")
    inputs: list[FilterContext] = []
    scorer.link_to(sink)
    for place, pair in enumerate(pairs):
        frames = [as_frame(samples, is_deep, place) for samples in pair]
        if not inputs:
            inputs = [graph.add_buffer(None, it.width, it.height, it.format, time_base=Fraction(1)) for it in frames]
            for pad, start in enumerate(inputs):
                start.link_to(scorer, 0, pad)
        for start, frame in zip(inputs, frames, strict=True):
            start.push(frame)
        with contextlib.suppress(av.BlockingIOError):
            while True:
                sink.pull()
    graph.push(None)
    with contextlib.suppress(av.EOFError):
        while True:
            sink.pull()
