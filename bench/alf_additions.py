#!/usr/bin/env python3
"""Prints the additions that hardware needs for a sample of each stream's loop filters, without multipliers.

A tap whose coefficient is not zero takes two additions for its difference from the centre, and one for each one bit of
the coefficient. Rounding and adding the centre take two more. The mean is over the filters in the streams' APSs, with a
luma filter counted once for each of its classes. The streams must be standard ones without clipping, as r266 writes.
"""

import argparse
from pathlib import Path
from statistics import mean

PREFIX_APS = 17


class Bits:
    def __init__(self, payload: bytes) -> None:
        self.bits = iter("".join(f"{byte:08b}" for byte in payload.replace(b"\0\0\3", b"\0\0")))

    def u(self, count: int) -> int:
        return int("0" + "".join(next(self.bits) for _ in range(count)), 2)

    def ue(self) -> int:
        zeros = 0
        while not self.u(1):
            zeros += 1
        return (1 << zeros) - 1 + self.u(zeros)

    def additions(self, taps: int) -> int:
        """Reads one filter."""
        total = 2
        for _ in range(taps):
            if magnitude := self.ue():
                self.u(1)
                total += 2 + magnitude.bit_count()
        return total

    def filter_count(self) -> int:
        if self.u(1):
            raise SystemExit("a filter clips")
        return self.ue() + 1


def read_aps(bits: Bits, luma: list[int], chroma: list[int]) -> None:
    kind, _, with_chroma, has_luma = bits.u(3), bits.u(5), bits.u(1), bits.u(1)
    if kind != 0:
        return
    has_chroma = with_chroma and bits.u(3) >> 2
    if has_luma:
        count = bits.filter_count()
        of_class = [bits.u((count - 1).bit_length()) for _ in range(25)]
        filters = [bits.additions(12) for _ in range(count)]
        luma += [filters[index] for index in of_class]
    if has_chroma:
        chroma += [bits.additions(6) for _ in range(bits.filter_count())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("streams", nargs="+", type=Path)
    luma: list[int] = []
    chroma: list[int] = []
    for path in parser.parse_args().streams:
        for nal in path.read_bytes().split(b"\0\0\1")[1:]:
            if nal[0] == 0 and nal[1] >> 3 == PREFIX_APS:
                read_aps(Bits(nal[2:]), luma, chroma)
    for name, counts in ("luma", luma), ("chroma", chroma):
        print(f"{name}: mean {mean(counts):.1f}, most {max(counts)}" if counts else f"{name}: no filters")


if __name__ == "__main__":
    main()
