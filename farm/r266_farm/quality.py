"""Finds the --crf at which each chunk has the VMAF of --target-vmaf.

A probe at `ultrafast` costs a fifth of an encode at `medium`, and a model says where to go from its scores. The chunk
is then coded and scored, and coded again if it has missed. The model's numbers are a least-squares fit to 19 clips of
about 512x384, at qualities from 22 to 36.
"""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import bitrate, chunk, vmaf
from .command import Reader
from .encode import Encode, Made
from .plan import Part
from .recipe import RATE_OPTIONS, Order, Recipe
from .request import Rates
from .rounds import Stage, Steps, ask
from .tasks import Encoded, Task
from .vmaf import Scores

# One point of VMAF, less the error of scoring only some pictures.
TOLERANCE = 0.85
# One chunk in so many is not coded again for a miss of up to so many points.
SPARED_ONE_IN, SPARED_MISS = 10, 1.5
# A still picture never passes 97.4, and a blank one never falls below, so the search needs ends.
FINEST, COARSEST = 14.0, 50.0
# The median quality at which camera video has a score.
USUAL_QUALITIES = {50: 45.0, 70: 40.0, 85: 35.0, 90: 33.0, 93: 31.0, 95: 29.0, 97: 25.0, 100: 20.0}

PROBE_PRESET = "--preset=ultrafast"
# These cost no more than a probe.
FASTEST_PRESETS = "realtime", "ultrafast", "superfast"
MOST_PROBES, MOST_CORRECTIONS = 3, 3
# In steps of quality: how far a probe is trusted, how far one step of the search goes, and how far the level allows
# a correction to go below the finest first attempt.
REACH, STRIDE, LEVEL_ROOM = 4.0, 9.0, 4.0

# A picture's score without any loss: that of a still, and more for the root of libvmaf's measure of motion.
STILL_SCORE, MOTION_REWARD = 97.4, 6.5
# What it lacks of that grows by this share with each step of quality.
USUAL_GROWTH, LEAST_GROWTH, MOST_GROWTH = 0.074, 0.01, 0.25


class Probe(Task[Scores]):
    def path(self) -> Path:
        return self.recipe.path(self.order).with_suffix(".probe")

    def stored(self) -> Scores | None:
        found = chunk.load_json(self.path())
        return Scores(*found) if found else None

    def arguments(self, scratch: Path) -> list[str]:
        unlimited = [it for it in self.recipe.arguments() if not it.startswith(RATE_OPTIONS)]
        return [*unlimited, *self.order.options, "--hash=off", "-o", os.devnull, "--recon=-"]

    def reader(self, reference: vmaf.Reference | None) -> Reader:
        assert reference
        return reference.read_decoded

    def reference(self) -> vmaf.Reference:
        return vmaf.Reference(self.recipe.video, self.order.part.length)

    def finish(self, encoded: Encoded) -> Scores:
        assert encoded.reference
        scores = encoded.reference.score(encoded.scratch)
        chunk.save_json(self.path(), scores)
        return scores


class Point(NamedTuple):
    quality: float
    scores: Scores

    def unclipped_at(self, quality: float, growth: float) -> NDArray[np.float64]:
        lossless = STILL_SCORE + MOTION_REWARD * np.sqrt(self.scores.motions)
        losses = np.maximum(lossless - self.scores.unclipped, 0.1) * math.exp(growth * (quality - self.quality))
        return np.asarray(lossless - losses)

    def predict(self, quality: float, growth: float) -> float:
        return float(np.clip(self.unclipped_at(quality, growth), 0, vmaf.BEST).mean())


@dataclass
class Search:
    """Of one chunk."""

    part: Part
    target: float
    quality: float
    growth: float = USUAL_GROWTH
    finest: float = FINEST
    # Of one preset.
    points: list[Point] = field(default_factory=list)
    attempts: list[Made] = field(default_factory=list)

    def follow(self, point: Point) -> None:
        """Moves to the quality that the points so far suggest."""
        if self.points and (last := self.points[-1]).quality != point.quality:
            growths, score = np.geomspace(LEAST_GROWTH, MOST_GROWTH, 60), np.mean(last.scores.unclipped)
            self.growth = min(growths, key=lambda it: abs(point.unclipped_at(last.quality, it).mean() - score))
        self.points.append(point)
        wanted = bitrate.solve(lambda quality: point.predict(quality, self.growth), self.target)
        # Scores are not quite smooth, so the model may point past what is known to miss.
        finer = max((it.quality for it in self.points if it.scores.mean > self.target), default=-math.inf)
        coarser = min((it.quality for it in self.points if it.scores.mean < self.target), default=math.inf)
        if finer < coarser and not finer < round(wanted, 1) < coarser and math.isfinite(coarser - finer):
            wanted = (finer + coarser) / 2
        wanted = min(max(wanted, point.quality - STRIDE, self.finest), point.quality + STRIDE, COARSEST)
        self.quality = round(wanted, 1)

    def miss(self, made: Made) -> float:
        assert made.scores
        return abs(made.scores.mean - self.target)

    def best(self) -> Made:
        """Of those that are equally near, as under a cap, the first."""
        return min(self.attempts, key=lambda made: round(self.miss(made), 1))

    def is_open(self, most_bits: float) -> bool:
        """Whether another attempt is needed, and can help. `most_bits` are what a cap leaves to the chunk."""
        last = self.attempts[-1]
        if self.miss(self.best()) <= TOLERANCE or any(it.quality == self.quality for it in self.points):
            return False
        is_low = self.points[-1].scores.mean < self.target
        return not is_low or 8 * sum(last.header.sizes) < most_bits


def probe(recipe: Recipe, searches: list[Search]) -> Steps[None]:
    for _ in range(MOST_PROBES):
        orders = [Order(it.part, [PROBE_PRESET, f"--crf={it.quality:g}"]) for it in searches]
        results = yield from ask(Stage.PROBING, [Probe(recipe, order) for order in orders])
        for search, scores in zip(searches, results, strict=True):
            search.follow(Point(search.quality, scores))
        searches = [it for it in searches if abs(it.quality - it.points[-1].quality) > REACH]


def reach(recipe: Recipe, parts: list[Part], target: float, preset: str, rates: Rates) -> Steps[list[Made]]:
    usual = round(float(np.interp(target, list(USUAL_QUALITIES), list(USUAL_QUALITIES.values()))), 1)
    searches, finest = [Search(part, target, usual) for part in parts], FINEST
    if preset not in FASTEST_PRESETS:
        yield from probe(recipe, searches)
        finest = max(min(search.quality for search in searches) - LEVEL_ROOM, FINEST)
    for search in searches:
        search.points, search.finest = [], finest
    level = recipe.level_options([f"--crf={finest:g}"])

    def most_bits(part: Part) -> float:
        """Rate control leaves some of the rate, and of the buffer, unused."""
        return float(0.9 * rates.most * part.length / recipe.video.rate + 0.4 * (rates.size or 0))

    pending, spared = searches, len(parts) // SPARED_ONE_IN
    for stage in [Stage.ENCODING, *[Stage.CORRECTING] * MOST_CORRECTIONS]:
        tasks = [Encode(recipe, Order(it.part, [f"--crf={it.quality:g}", *level])) for it in pending]
        for search, made in zip(pending, (yield from ask(stage, tasks)), strict=True):
            assert made.scores
            search.attempts.append(made)
            search.follow(Point(search.quality, made.scores))
        pending = sorted((it for it in pending if it.is_open(most_bits(it.part))), key=lambda it: it.miss(it.best()))
        if stage == Stage.ENCODING:
            pending = [it for rank, it in enumerate(pending) if rank >= spared or it.miss(it.best()) > SPARED_MISS]
    return [search.best() for search in searches]


def warnings(chunks: list[Made], target: float, is_capped: bool) -> list[str]:
    scores = [(made.scores.mean, made.order.part.first) for made in chunks if made.scores]
    low = sorted(it for it in scores if it[0] < target - SPARED_MISS)
    if not low:
        return []
    cause = "--vbv-maxrate, or the video itself, allows no more" if is_capped else "the video allows no more"
    return [
        f"{len(low)} of {len(chunks)} shots stay below --target-vmaf, since {cause}; "
        f"the lowest, from picture {low[0][1]}, has {low[0][0]:.1f}"
    ]
