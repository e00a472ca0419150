"""Keeps the VBV cap across chunks.

Each chunk is coded as if the buffer were nearly full at its start, and may leave it empty. So the buffer is replayed
over all of them, and those that take too much are coded again with an allowance. Video that seldom nears the cap
costs nothing more.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from . import captions
from .encode import EncodeIfItFits, Made
from .join import decoding_times, display_places, stored_pictures
from .recipe import START_CODE, SUFFIX_SEI, Order, Recipe, nal_type, split_units
from .rounds import Stage, Steps, ask
from .timeline import Timeline

# The encoder's buffer starts so full.
INITIAL_FILL = 0.9
# The most of the buffer that a chunk has to leave. The first round hopes that chunks end calmly, and saves most of it
# for keyframes. In later rounds it is so little that a burst at the end cannot take it.
HOPEFUL_HANDOVER, SAFE_HANDOVER = 0.8, INITIAL_FILL / (1 + INITIAL_FILL)
# The share of its allowance at which a chunk aims in each attempt. Rate control is usually within 2 %.
AIMS = 0.98, 0.93, 0.85, 0.7, 0.5
ROUNDING_BITS = 1


class Cap(NamedTuple):
    """In bits a second, and bits."""

    rate: float
    size: float


class Load(NamedTuple):
    """What a chunk takes from the buffer."""

    # For each picture in coding order: its bits in the output, and the seconds until the next is decoded.
    bits: list[int]
    waits: list[float]
    caption_bits: int

    def needed(self, cap: Cap, leaving: float) -> float:
        """The least fullness at its start that ends in `leaving`. Infinite if a full buffer is too little."""
        for bits, wait in zip(reversed(self.bits), reversed(self.waits), strict=True):
            leaving = bits + max(leaving - cap.rate * wait, 0)
            if leaving > cap.size:
                return math.inf
        return leaving

    def left(self, cap: Cap, fullness: float) -> float:
        for bits, wait in zip(self.bits, self.waits, strict=True):
            fullness = min(fullness - bits + cap.rate * wait, cap.size)
        return fullness


class Allowance(NamedTuple):
    """The buffer's fullness that a chunk can count on at its start, and that it must leave."""

    start: float
    end: float


def overdrawn(cap: Cap, loads: list[Load], handover: float) -> Iterator[tuple[int, Allowance]]:
    """The places of the chunks to code again. The cap holds once they keep to their allowances."""
    ends, needs = [0.0] * len(loads), [0.0] * (len(loads) + 1)
    for place in reversed(range(len(loads))):
        ends[place] = min(needs[place + 1], handover * cap.size)
        needs[place] = loads[place].needed(cap, ends[place])
    fullness = INITIAL_FILL * cap.size
    for place, load in enumerate(loads):
        if needs[place] < fullness + ROUNDING_BITS:
            fullness = load.left(cap, fullness)
        else:
            yield place, Allowance(fullness, ends[place])
            fullness = ends[place]


def first_underflow(cap: Cap, loads: list[Load]) -> int | None:
    fullness = INITIAL_FILL * cap.size
    for place, load in enumerate(loads):
        if load.needed(cap, 0) >= fullness + ROUNDING_BITS:
            return place
        fullness = load.left(cap, fullness)
    return None


def output_bits(units: bytes) -> int:
    """In the output a length of four bytes stands for each start code."""
    return 8 * (len(units) + units.count(START_CODE) - units.count(b"\0" + START_CODE))


@dataclass
class Keeper:
    cap: Cap
    recipe: Recipe
    timeline: Timeline
    # The captions of each picture.
    triplets: list[bytes]

    @functools.cached_property
    def stripped_rate(self) -> float:
        """The bits a second of the hashes, which the encoder counts and the output does not have."""
        units = split_units(self.recipe.check_options(["--hash"]))
        hashes = [unit for unit in units if nal_type(unit) == SUFFIX_SEI and not self.recipe.keeps(unit)]
        return float(8 * sum(len(START_CODE + unit) for unit in hashes) * self.recipe.video.rate)

    def sizes(self, order: Order) -> tuple[list[int], int]:
        """The bits of each picture as a reader gets it, and those of all captions."""
        bits, caption_bits = [], 0
        for picture in stored_pictures(self.recipe, order, in_band=True):
            units = captions.units(self.triplets[picture.place])
            caption_bits += output_bits(units)
            bits.append(output_bits(picture.data) + output_bits(units))
        return bits, caption_bits

    def waits(self, chunks: list[Made]) -> list[list[float]]:
        ticks_per_second, times = self.timeline
        decoding = decoding_times(times, display_places(chunks))
        waits = [(after - before) / ticks_per_second for before, after in pairwise(decoding)]
        return [waits[it.order.part.first : it.order.part.first + it.order.part.length] for it in chunks]

    def limits(self, load: Load, allowance: Allowance, aim: float, is_hopeful: bool) -> list[str]:
        """Options under which a chunk keeps to its allowance.

        The smaller buffer bounds every burst, and the bitrate the whole. The encoder knows neither of captions nor of a
        variable frame rate, so later attempts lower both.
        """
        refill = self.cap.rate * sum(load.waits)
        seconds = len(load.bits) / self.recipe.video.rate
        bits = min(sum(load.bits), allowance.start - allowance.end + refill) - load.caption_bits
        most_rate = min((refill - load.caption_bits) / seconds, self.cap.rate) * aim / AIMS[0]
        size = min(allowance.start / INITIAL_FILL, self.cap.size - (0 if is_hopeful else allowance.end)) * aim / AIMS[0]
        rate = min(aim * bits / seconds, most_rate)
        values = {
            "bitrate": rate + self.stripped_rate,
            "vbv-maxrate": most_rate + self.stripped_rate,
            "vbv-bufsize": size,
        }
        return [f"--{name}={max(int(value / 1000), 1)}" for name, value in values.items()]

    def keep(self, first_chunks: list[Made]) -> Steps[tuple[list[Made], int | None]]:
        """Gives the chunks to join, and the first picture of one that still overruns the cap, if there is one."""
        chunks, first_sizes = list(first_chunks), [self.sizes(made.order) for made in first_chunks]
        sizes, attempts = list(first_sizes), [0] * len(chunks)
        level = [it for it in chunks[0].order.options if it.startswith(("--level=", "--tier="))]
        is_hopeful = True
        while True:
            loads = [Load(bits, own, extra) for (bits, extra), own in zip(sizes, self.waits(chunks), strict=True)]
            again = {}
            for place, allowance in overdrawn(self.cap, loads, HOPEFUL_HANDOVER if is_hopeful else SAFE_HANDOVER):
                if attempts[place] < len(AIMS):
                    first_load = loads[place]._replace(bits=first_sizes[place][0])
                    level = level or self.recipe.level_options([])
                    options = [*self.limits(first_load, allowance, AIMS[attempts[place]], is_hopeful), *level]
                    again[place] = EncodeIfItFits(self.recipe, first_chunks[place].order._replace(options=options))
                    attempts[place] += not is_hopeful
            if not again:
                fault = first_underflow(self.cap, loads)
                return chunks, None if fault is None else chunks[fault].order.part.first
            coded, is_hopeful = (yield from ask(Stage.KEEPING_THE_CAP, list(again.values()))), False
            for place, made in zip(again, coded, strict=True):
                if made:
                    # Its own warnings would be of limits that the user never gave.
                    chunks[place] = made._replace(header=replace(made.header, warnings=chunks[place].header.warnings))
                    sizes[place] = self.sizes(made.order)
                else:
                    attempts[place] = len(AIMS)
