"""Decides where chunks begin. The number of workers has no say, so the output does not depend on it."""

import bisect
import itertools
from typing import NamedTuple

from .scan import Scan
from .source import Entry, Stretch

# Shorter scenes share a chunk, in which the encoder finds their cuts.
SHORTEST = 24


class Part(NamedTuple):
    """The source of one chunk."""

    first: int
    length: int
    stretches: list[Stretch]


def chunk_starts(pictures: int, cuts: list[int], keyint: int, min_keyint: int = 0) -> list[int]:
    """Only pictures that one encode would make keyframes too."""
    starts, keyframe = [0], 0
    for cut in [*cuts, pictures]:
        for place in [*range(keyframe + keyint, cut + 1, keyint), cut] if keyint else [cut]:
            if place - keyframe in (keyint, 0) or place - keyframe >= min_keyint:
                keyframe = place
            if starts[-1] + SHORTEST <= keyframe < pictures:
                starts.append(keyframe)
    return starts


def parts(scan: Scan, entries: list[Entry], starts: list[int]) -> list[Part]:
    by_number = {entry.number: entry for entry in entries if entry.shown}
    shown = {at: by_number[it.number] for at, it in enumerate(scan.pictures) if it.number in by_number}
    keyframes = scan.seams | shown
    keyframe_places, seam_places = sorted(keyframes), sorted(scan.seams)

    def stretch(first: int, end: int) -> Stretch:
        nearest = keyframes[keyframe_places[bisect.bisect(keyframe_places, first) - 1]]
        certain = scan.seams[seam_places[bisect.bisect(seam_places, first) - 1]]
        return Stretch(scan.pictures[first:end], [nearest, certain])

    def part(first: int, end: int) -> Part:
        seams = seam_places[bisect.bisect(seam_places, first) : bisect.bisect_left(seam_places, end)]
        return Part(first, end - first, list(itertools.starmap(stretch, itertools.pairwise([first, *seams, end]))))

    return list(itertools.starmap(part, itertools.pairwise([*starts, len(scan.pictures)])))
