#!/usr/bin/env python3
"""Prints the wall time from one packet to the next of a low-latency encode, which includes reading the picture."""

import argparse
import os
import subprocess
import time
from itertools import pairwise
from statistics import median, quantiles

from encoders import DEFAULT_R266


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", help="Y4M files")
    parser.add_argument("--r266", default=DEFAULT_R266)
    parser.add_argument("--flags", default="--preset ultrafast --crf 27")
    arguments = parser.parse_args()
    print("| Clip | Median | Nine in ten | Longest |\n| --- | --- | --- | --- |")
    for clip in arguments.clips:
        command = [arguments.r266, "encode", clip, "-o", "-", "-q", "--low-latency", *arguments.flags.split()]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout
            pipe, times = process.stdout.fileno(), []
            while data := os.read(pipe, 1 << 20):
                # A large packet comes in pieces, and only the first has a start code in front.
                if data.startswith((b"\0\0\1", b"\0\0\0\1")):
                    times.append(1000 * time.monotonic())
        if process.returncode or len(times) < 3:
            raise SystemExit(f"{clip} gave {len(times)} packets and status {process.returncode}")
        gaps = [after - before for before, after in pairwise(times)]
        cells = (f"{gap:.0f} ms" for gap in (median(gaps), quantiles(gaps, n=10)[-1], max(gaps)))
        print(f"| {os.path.basename(clip)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
