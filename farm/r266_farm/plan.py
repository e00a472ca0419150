"""Decides where chunks begin. The number of workers has no say, so the output does not depend on it."""

import bisect
import functools
import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from .scan import Scan
from .source import Entry, Stretch
from .timeline import Timeline

# Shorter scenes share a chunk, in which the encoder finds their cuts.
SHORTEST = 24
# The same where each chunk gets its own quality.
SHORTEST_SHOT = 8
# A picture that comes so many seconds before a time is at that time, since containers round.
ROUNDING = Fraction(1, 1000)


class Part(NamedTuple):
    """The source of one chunk."""

    first: int
    length: int
    stretches: list[Stretch]
    # The stretches may have pictures on either side of it, for a deinterlacer. So many come before.
    lead_in: int = 0


def chunk_starts(
    pictures: int,
    cuts: list[int],
    keyint: int,
    min_keyint: int = 0,
    shortest: int = SHORTEST,
    deadline: Callable[[int], int] | None = None,
) -> list[int]:
    """Only pictures that one encode would make keyframes too, or that `deadline` names as the latest after one."""
    starts, keyframe = [0], 0
    for cut in [*cuts, pictures]:
        while keyint and (due := min(keyframe + keyint, deadline(keyframe) if deadline else pictures + 1)) <= cut:
            is_early, keyframe = due < keyframe + keyint, due
            if (is_early or starts[-1] + shortest <= keyframe) and keyframe < pictures:
                starts.append(keyframe)
        if cut - keyframe >= min_keyint:
            keyframe = cut
        if starts[-1] + shortest <= keyframe < pictures:
            starts.append(keyframe)
    return starts


def pictures_at(timeline: Timeline, seconds: Sequence[Fraction]) -> list[int]:
    """The first at or after each time, counted from the first picture. After the last, it is their number."""
    ticks_per_second, times = timeline
    return [
        bisect.bisect_left(times, times[0] + (it - ROUNDING) * ticks_per_second, hi=len(times) - 1) for it in seconds
    ]


def every(timeline: Timeline, rate: Fraction, frames: int, restarts: Sequence[int]) -> list[int]:
    """The pictures that come each time that so many frames at the stated rate have passed since a restart."""
    ticks_per_second, times = timeline
    frame, places = ticks_per_second / rate, []
    for first, end in itertools.pairwise(sorted({0, *restarts, len(times) - 1})):
        place = first
        while place < end:
            places.append(place)
            periods = ((times[place] - times[first]) / frame + Fraction(1, 2)) // frames + 1
            place = bisect.bisect_left(times, times[first] + (periods * frames - Fraction(1, 2)) * frame, place + 1)
    return places


class Keyframes(NamedTuple):
    """Where the user wants them."""

    # In pictures.
    keyint: int
    min_keyint: int
    # `keyint` was given in seconds, so it also holds where pictures come more slowly than the stated rate.
    is_timed: bool
    shortest_chunk: int

    def starts(self, timeline: Timeline, rate: Fraction, cuts: list[int], forced: Sequence[int]) -> list[int]:
        """Of the chunks."""
        ticks_per_second, times = timeline
        interval, starts = (self.keyint - Fraction(1, 2)) * ticks_per_second / rate, []

        def deadline(first: int, keyframe: int) -> int:
            return bisect.bisect_left(times, times[first + keyframe] + interval, first + keyframe + 1) - first

        for first, end in itertools.pairwise(sorted({0, *forced, len(times) - 1})):
            own = [cut - first for cut in cuts[bisect.bisect(cuts, first) : bisect.bisect_left(cuts, end)]]
            latest = functools.partial(deadline, first) if self.is_timed else None
            places = chunk_starts(end - first, own, self.keyint, self.min_keyint, self.shortest_chunk, latest)
            starts += [first + place for place in places]
        return starts


class Cutter:
    """Finds the source of any run of pictures. `margin` more are read on either side."""

    def __init__(self, scan: Scan, entries: list[Entry], margin: int = 0) -> None:
        by_number = {entry.number: entry for entry in entries if entry.shown}
        shown = {at: by_number[it.number] for at, it in enumerate(scan.pictures) if it.number in by_number}
        self.scan, self.margin, self.keyframes = scan, margin, scan.seams | shown
        self.keyframe_places, self.seam_places = sorted(self.keyframes), sorted(scan.seams)

    def stretch(self, first: int, end: int) -> Stretch:
        nearest = self.keyframes[self.keyframe_places[bisect.bisect(self.keyframe_places, first) - 1]]
        certain = self.scan.seams[self.seam_places[bisect.bisect(self.seam_places, first) - 1]]
        return Stretch(self.scan.pictures[first:end], [nearest, certain])

    def part(self, first: int, length: int) -> Part:
        start, end = max(first - self.margin, 0), min(first + length + self.margin, len(self.scan.pictures))
        seams = self.seam_places[bisect.bisect(self.seam_places, start) : bisect.bisect_left(self.seam_places, end)]
        stretches = itertools.starmap(self.stretch, itertools.pairwise([start, *seams, end]))
        return Part(first, length, list(stretches), first - start)

    def parts(self, starts: list[int]) -> list[Part]:
        return [self.part(first, end - first) for first, end in itertools.pairwise([*starts, len(self.scan.pictures)])]
