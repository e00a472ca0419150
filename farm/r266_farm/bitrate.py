"""Shares a bitrate among the chunks so that they all get one quality, as two passes over the whole video would.

A first pass at a common quality tells what each chunk takes. The second pass of each then aims at its own share.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import chunk
from .hrd import LENGTH_BYTES
from .plan import Part
from .recipe import RATE_OPTIONS, Order, Recipe, split_units
from .rounds import Stage, Steps, ask
from .tasks import Encoded, Task

# The second pass learns by how much its own preset differs.
FIRST_PASS_PRESET = "--preset=ultrafast"
FIRST_QUALITY = 32
# So many chunks tell at which quality the first pass should be.
SAMPLES = 6
# Sizes are not extrapolated over more steps of quality, as long as there are rounds left.
REACH, ROUNDS = 3, 3
# The highest --bitrate that the encoder takes.
MOST_KILOBITS = 4_000_000


class Budget(NamedTuple):
    """In bits a second."""

    rate: float
    most_rate: float
    seconds: float


class Measured(NamedTuple):
    statistics: str
    # The bits that the encoder counts and the output does not have: hashes, and repeated parameter sets.
    stripped_bits: int


class FirstPass(Task[Measured]):
    """Codes a chunk at a constant quality."""

    def path(self) -> Path:
        return self.recipe.path(self.order).with_suffix(".statistics")

    def stored(self) -> Measured | None:
        found = chunk.load_json(self.path())
        return Measured(*found) if found else None

    def arguments(self, scratch: Path) -> list[str]:
        unlimited = [it for it in self.recipe.arguments() if not it.startswith(RATE_OPTIONS)]
        return [*unlimited, *self.order.options, f"--stats={scratch}"]

    def finish(self, encoded: Encoded) -> Measured:
        kept = sum(LENGTH_BYTES + len(unit) for unit in split_units(encoded.stream) if self.recipe.keeps(unit))
        measured = Measured(encoded.scratch.read_text(), 8 * (len(encoded.stream) - kept))
        chunk.save_json(self.path(), measured)
        return measured


class Sizes:
    """The bits of a chunk at any quality, from the statistics of its first pass."""

    def __init__(self, measured: Measured) -> None:
        self.statistics, self.stripped_bits = measured
        rows = np.array([line.split()[1:4] for line in self.statistics.splitlines()[1:]], float)
        bits, self.qualities, self.halvings = rows.T
        self.bits = bits * (1 - self.stripped_bits / bits.sum())

    def at(self, quality: float) -> float:
        return float(np.sum(self.bits * np.exp2((self.qualities - quality) / self.halvings)))


def solve(bits_at: Callable[[float], float], bits: float) -> float:
    finest, coarsest = -60.0, 160.0
    for _ in range(24):
        middle = (finest + coarsest) / 2
        finest, coarsest = (middle, coarsest) if bits_at(middle) > bits else (finest, middle)
    return coarsest


def whole_kilobits(kilobits: float) -> int:
    """The nearest value that --bitrate takes."""
    return min(max(round(kilobits), 1), MOST_KILOBITS)


def share(recipe: Recipe, parts: list[Part], budget: Budget) -> Steps[list[Order]]:
    # A release that gave every chunk the whole bitrate may have begun the job.
    kept = {part.first: stored[0] for part in parts if (stored := chunk.load(recipe.path(Order(part))))}
    pending = [part for part in parts if part.first not in kept]
    if not pending:
        return [Order(part) for part in parts]
    bits = budget.rate * budget.seconds - 8 * sum(sum(it.sizes) for it in kept.values())

    def seconds(part: Part) -> float:
        return float(part.length / recipe.video.rate)

    def measure(some: list[Part], quality: int) -> Steps[tuple[dict[int, Sizes], float]]:
        """Also gives the quality at which all chunks meet the budget, if they are like these."""
        options = [FIRST_PASS_PRESET, f"--crf={quality}", "--pass=1"]
        passes = yield from ask(Stage.MEASURING, [FirstPass(recipe, Order(part, options)) for part in some])
        sizes = {part.first: Sizes(measured) for part, measured in zip(some, passes, strict=True)}
        portion = sum(map(seconds, some)) / sum(map(seconds, pending))
        return sizes, solve(lambda at: sum(rate(part, sizes, at) * seconds(part) for part in some), portion * bits)

    def rate(part: Part, sizes: dict[int, Sizes], quality: float) -> float:
        return min(sizes[part.first].at(quality) / seconds(part), budget.most_rate)

    _, wanted = yield from measure(pending[:: math.ceil(len(pending) / SAMPLES)], FIRST_QUALITY)
    quality = FIRST_QUALITY
    for _ in range(ROUNDS):
        quality = quality if abs(wanted - quality) <= REACH else min(max(round(wanted), 0), 63)
        sizes, wanted = yield from measure(pending, quality)
        if abs(min(max(wanted, 0), 63) - quality) <= REACH:
            break

    # Each chunk's bitrate is a whole number, so the next makes up for its rounding.
    kilobits, owed = {}, 0.0
    for part in sorted(pending, key=seconds, reverse=True):
        owed += rate(part, sizes, wanted) * seconds(part) + sizes[part.first].stripped_bits
        kilobits[part.first] = whole_kilobits(min(owed / seconds(part), budget.most_rate) / 1000)
        owed -= 1000 * kilobits[part.first] * seconds(part)
    level = recipe.level_options([f"--bitrate={max(kilobits.values())}"])
    return [
        Order(part, [f"--bitrate={kilobits[part.first]}", *level], sizes[part.first].statistics)
        if part.first in kilobits
        else Order(part)
        for part in parts
    ]
