"""Shares a bitrate among the chunks so that they all get one quality, as two passes over the whole video would.

A first pass at a common quality tells what each chunk takes. The second pass of each then aims at its own share.
"""

import functools
import json
import math
from collections.abc import Callable
from typing import NamedTuple

import av
import numpy as np

from . import chunk
from .cluster import Cluster
from .encode import R266, FirstPass, Order, Recipe, first_pass
from .plan import Part
from .video import y4m

FIRST_QUALITY = 32
# So many chunks tell at which quality the first pass should be.
SAMPLES = 6
# Sizes are not extrapolated over more steps of quality, as long as there are rounds left.
REACH, ROUNDS = 3, 3


class Budget(NamedTuple):
    """In bits a second."""

    rate: float
    most_rate: float
    seconds: float


class Sizes:
    """The bits of a chunk at any quality, from the statistics of its first pass."""

    def __init__(self, measured: FirstPass) -> None:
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


def level_options(recipe: Recipe, options: list[str]) -> list[str]:
    """Name the level that the encoder picks with these options, so that chunks of lower rates have it too."""
    black = av.VideoFrame.from_ndarray(np.zeros((16, 16), np.uint8), "gray")
    command = ["encode", "-", "-o", "-", "--quiet", *recipe.arguments(), *options]
    picture = R266().run(command, y4m(recipe.video.uncropped(), [black]))
    stream = json.loads(R266().run(["info", "-", "--json"], [picture]))
    return [f"--level={stream['level']}", f"--tier={stream['tier']}"]


def share(cluster: Cluster, recipe: Recipe, parts: list[Part], budget: Budget) -> tuple[list[Order], float]:
    """Also gives the CPU seconds that the first pass took."""
    # A release that gave every chunk the whole bitrate may have begun the job.
    kept = {part.first: stored[0] for part in parts if (stored := chunk.load(recipe.path(Order(part))))}
    pending = [part for part in parts if part.first not in kept]
    if not pending:
        return [Order(part) for part in parts], 0.0
    bits = budget.rate * budget.seconds - 8 * sum(sum(it.sizes) for it in kept.values())
    cpu_seconds = 0.0

    def seconds(part: Part) -> float:
        return float(part.length / recipe.video.rate)

    def measure(some: list[Part], quality: int) -> tuple[dict[int, Sizes], float]:
        """Also gives the quality at which all chunks meet the budget, if they are like these."""
        nonlocal cpu_seconds
        task, sizes = functools.partial(first_pass, recipe, quality), {}
        for part, (measured, spent) in cluster.run("measuring", task, some, [part.length for part in some]):
            sizes[part.first] = Sizes(measured)
            cpu_seconds += spent
        portion = sum(map(seconds, some)) / sum(map(seconds, pending))
        return sizes, solve(lambda at: sum(rate(part, sizes, at) * seconds(part) for part in some), portion * bits)

    def rate(part: Part, sizes: dict[int, Sizes], quality: float) -> float:
        return min(sizes[part.first].at(quality) / seconds(part), budget.most_rate)

    wanted = measure(pending[:: math.ceil(len(pending) / SAMPLES)], FIRST_QUALITY)[1]
    quality = FIRST_QUALITY
    for _ in range(ROUNDS):
        quality = quality if abs(wanted - quality) <= REACH else min(max(round(wanted), 0), 63)
        sizes, wanted = measure(pending, quality)
        if abs(min(max(wanted, 0), 63) - quality) <= REACH:
            break

    # Each chunk's bitrate is a whole number, so the next makes up for its rounding.
    kilobits, owed = {}, 0.0
    for part in sorted(pending, key=seconds, reverse=True):
        owed += rate(part, sizes, wanted) * seconds(part) + sizes[part.first].stripped_bits
        kilobits[part.first] = max(round(min(owed / seconds(part), budget.most_rate) / 1000), 1)
        owed -= 1000 * kilobits[part.first] * seconds(part)
    level = level_options(recipe, [f"--bitrate={max(kilobits.values())}"])
    return [
        Order(part, [f"--bitrate={kilobits[part.first]}", *level], sizes[part.first].statistics)
        if part.first in kilobits
        else Order(part)
        for part in parts
    ], cpu_seconds
