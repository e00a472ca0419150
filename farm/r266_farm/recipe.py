"""What the chunks of a rendition are made of, and the names under which they are stored."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from .command import R266
from .ladder import Scaling
from .memory import Claim
from .plan import Part
from .video import Video, y4m

START_CODE = b"\0\0\1"
SPS, PPS, SUFFIX_SEI = 15, 16, 24
RATE_OPTIONS = ("--bitrate=", "--vbv-maxrate=", "--vbv-bufsize=", "--hrd=")


def nal_type(unit: bytes) -> int:
    return unit[1] >> 3


def split_units(data: bytes) -> list[bytes]:
    return [unit.rstrip(b"\0") for unit in data.split(START_CODE)[1:]]


class Order(NamedTuple):
    """What one chunk is made of."""

    part: Part
    # They come after those of the job.
    options: Sequence[str] = ()
    # Of its first pass, if it has had one.
    statistics: str | None = None

    def value(self, name: str) -> float | None:
        """Of one of its own options."""
        values = [float(it.partition("=")[2]) for it in self.options if it.startswith(f"--{name}=")]
        return values[-1] if values else None


@dataclass(frozen=True)
class Recipe:
    """What the chunks of a rendition share."""

    source: Path
    folder: Path
    digest: str
    # As the encoder gets it.
    video: Video
    # None if that is the source's.
    scaling: Scaling | None
    version: str
    options: list[str]
    keep_hash: bool
    threads: int
    claim: Claim
    # Chunks get a VMAF score.
    is_scored: bool

    def arguments(self) -> list[str]:
        return [*self.video.flags, *self.options]

    def keeps(self, unit: bytes) -> bool:
        """Whether a NAL unit is stored with its picture."""
        return nal_type(unit) not in (SPS, PPS) and (self.keep_hash or nal_type(unit) != SUFFIX_SEI)

    def encode_black(self, video: Video, more: Sequence[str]) -> bytes:
        black = av.VideoFrame.from_ndarray(np.zeros((16, 16), np.uint8), "gray")
        command = ["encode", "-", "-o", "-", "--quiet", *self.arguments(), *more]
        return R266().run(command, y4m(video.uncropped(), [black]))

    def check_options(self, more: Sequence[str] = ()) -> bytes:
        """Tries them on one small picture, so that a mistake shows before any work is done. Returns its stream."""
        return self.encode_black(self.video._replace(width=16, height=16), more)

    def level_options(self, more: Sequence[str]) -> list[str]:
        """Name the level that the encoder picks with these options, so that chunks of lower rates have it too."""
        stream = json.loads(R266().run(["info", "-", "--json"], [self.encode_black(self.video, more)]))
        return [f"--level={stream['level']}", f"--tier={stream['tier']}"]

    def path(self, order: Order) -> Path:
        """The name covers all that a chunk depends on. Changing it would make later releases redo stored chunks."""
        pictures = [picture for stretch in order.part.stretches for picture in stretch.pictures]
        arguments = [*self.arguments(), *order.options]
        causes = [self.digest, self.version, self.video.y4m_header(), arguments, self.keep_hash, pictures]
        causes += [self.video.crop] if any(self.video.crop) else []
        causes += [self.scaling.common, self.scaling.own] if self.scaling else []
        name = hashlib.sha256(json.dumps(causes).encode()).hexdigest()[:32]
        return self.folder / f"{order.part.first:08}-{name}.chunk"
