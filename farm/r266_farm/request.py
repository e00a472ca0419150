"""What the user asks of a job."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from .cap import Cap
from .remote import Credentials


class Rates(NamedTuple):
    """In bits a second."""

    # Chunks share the first if the second leaves room.
    average: float | None
    most: float
    # Of the VBV buffer, in bits.
    size: float | None
    has_hrd: bool

    def cap(self) -> Cap | None:
        """What is to hold across chunks.

        With an HRD the buffer is in the parameter sets, so no chunk can have a smaller one. Each refills it instead.
        """
        return Cap(self.most, self.size) if self.size and self.most < math.inf and not self.has_hrd else None

    def scaled(self, share: float) -> "Rates":
        def scale(bits: float) -> float:
            return bits if share == 1 or bits == math.inf else 1000 * max(round(share * bits / 1000), 1)

        return Rates(
            self.average and scale(self.average), scale(self.most), self.size and scale(self.size), self.has_hrd
        )

    def applied(self, option: str) -> str:
        """The option with these rates, if it names one of them."""
        name = option.partition("=")[0]
        bits = {"--bitrate": self.average, "--vbv-maxrate": self.most, "--vbv-bufsize": self.size}.get(name)
        return f"{name}={round(bits / 1000)}" if bits and bits < math.inf else option


@dataclass
class Job:
    source: Path
    output: Path
    folder: Path
    options: list[str]
    keep_hash: bool
    # In pictures, or else in seconds. With neither, the default holds.
    keyint: int | None
    keyint_seconds: Fraction | None
    min_keyint: int
    scenecut: bool
    # In seconds from the first picture.
    keyframes: list[Fraction]
    segment_seconds: Fraction | None
    # The shorter sides of a stream's renditions, unless they follow from the source.
    ladder: list[int] | None
    lookahead: int | None
    # Of the top rendition.
    rates: Rates
    target_vmaf: float | None
    # In bytes.
    target_size: int | None
    preset: str
    lossless: bool
    scheduler: str | None
    credentials: Credentials
    memory: int | None
    workers: int
    threads: int
    report: Path | None
    quiet: bool
