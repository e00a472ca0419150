"""When each picture is shown."""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

from . import FarmError
from .source import Index, Picture

# Leaves room between pictures that have the same time.
LEAST_TICKS = 10000
# Times that go back by more than this many seconds are not just those of reordered pictures.
LONGEST_STEP_BACK = 2


class Timeline(NamedTuple):
    ticks_per_second: int
    # Of each picture in the order of display, then of the end. They rise strictly.
    times: list[int]

    def seconds(self) -> float:
        return (self.times[-1] - self.times[0]) / self.ticks_per_second


def timeline(index: Index, pictures: list[Picture], rate: Fraction) -> Timeline:
    ticks = index.time_base.denominator * math.ceil(LEAST_TICKS / index.time_base.denominator)
    scale, usual = int(ticks * index.time_base), ticks / rate
    times: list[int] = []
    known, since = 0, 0
    for picture in pictures:
        if (time := index.times[picture.number]) is not None:
            known, since = time * scale, 0
        times.append(known + round(since * usual))
        since += 1
    for place, (before, after) in enumerate(itertools.pairwise(times), 1):
        if before - after > LONGEST_STEP_BACK * ticks:
            raise FarmError(f"the source's time goes back at picture {place}; `ffmpeg -i IN -c copy OUT.mkv` mends it")
    # AVI stores the times of decoding, which are those of display in another order.
    times = list(itertools.accumulate(sorted(times), lambda before, time: max(before + 1, time)))
    last = index.durations[pictures[-1].number] * scale or math.ceil(usual)
    return Timeline(ticks, [*times, times[-1] + last])
