"""What a job makes of its chunks: one file, or a stream."""

import abc
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from . import tracks
from .chunk import replacing
from .encode import Made
from .join import Joiner, Track, stored_track
from .plan import Part
from .recipe import Recipe
from .scan import Scan
from .timeline import Timeline

MUXERS = {".mp4": "mp4", ".m4v": "mp4", ".mkv": "matroska"}


class Programme(NamedTuple):
    """The video of a job, once it is coded."""

    recipes: list[Recipe]
    # Of each rendition.
    chunks: list[list[Made]]
    scan: Scan
    timeline: Timeline
    segment_starts: list[int]
    # By its first picture and its length.
    part_from: Callable[[int, int], Part]

    def tracks(self) -> list[Track]:
        renditions = zip(self.recipes, self.chunks, strict=True)
        return [stored_track(recipe, chunks, self.timeline, self.scan.captions) for recipe, chunks in renditions]


class Output(abc.ABC):
    def __init__(self, path: Path) -> None:
        self.path, self.partial = path, path.with_name(f".{path.name}.partial")
        # Those that are known from the start, and those of the last `stage`.
        self.warnings: list[str] = []
        self.late_warnings: list[str] = []

    @abc.abstractmethod
    def rehearse(self, recipe: Recipe, picture: bytes) -> None:
        """Shows what cannot be written before any work is done."""

    @abc.abstractmethod
    def other_bytes(self, seconds: float) -> float:
        """About what the other tracks take."""

    @abc.abstractmethod
    def stage(self, programme: Programme) -> int:
        """Writes it under a hidden name, and gives its size."""

    @abc.abstractmethod
    def publish(self) -> None: ...

    @abc.abstractmethod
    def discard(self) -> None:
        """Removes what is still hidden."""

    def describe(self, place: int) -> dict[str, object]:
        """For the report on a rendition."""
        return {}


class File(Output):
    def __init__(self, path: Path, original: Path, lossless: bool) -> None:
        super().__init__(path)
        self.source, self.muxer = original, MUXERS[path.suffix.lower()]
        self.codecs, self.warnings = tracks.plan(original, self.muxer, lossless)

    def rehearse(self, recipe: Recipe, picture: bytes) -> None:
        Joiner(recipe, self.muxer, self.codecs).rehearse(picture)

    def other_bytes(self, seconds: float) -> float:
        return tracks.estimate_bytes(self.source, self.codecs, seconds)

    def stage(self, programme: Programme) -> int:
        (track,) = programme.tracks()
        self.late_warnings = Joiner(programme.recipes[0], self.muxer, self.codecs).write(self.partial, track)
        self.late_warnings += track.warnings()
        return self.partial.stat().st_size

    def publish(self) -> None:
        with replacing(self.path, self.partial):
            pass

    def discard(self) -> None:
        self.partial.unlink(missing_ok=True)
