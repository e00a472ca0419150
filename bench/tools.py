#!/usr/bin/env python3
"""Prints what each coding tool gains and costs: the rate at equal PSNR and the CPU time, with it against without it.

All encodes of a clip run side by side on one core, so that a drift in the machine's speed falls on them alike.
"""

import argparse
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

import quality
from encoders import DEFAULT_R266, PRESETS, QUICK_QUALITIES, reported_psnr
from measure import Point


def encode_all(command: list[str], switches: list[str]) -> list[Point]:
    """One point for each of `switches`; an empty one leaves the preset as it is."""
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder, f"{number}.266") for number in range(len(switches))]
        flags = [
            ["-o", str(stream)] + ["--tools", switch] * bool(switch)
            for stream, switch in zip(streams, switches, strict=True)
        ]
        processes = [subprocess.Popen(command + own, stderr=subprocess.PIPE, text=True) for own in flags]
        points = []
        for process, stream in zip(processes, streams, strict=True):
            messages = process.stderr.read() if process.stderr else ""
            usage = os.wait4(process.pid, 0)[2]
            seconds = usage.ru_utime + usage.ru_stime
            points.append({"psnr": reported_psnr(messages), "bytes": stream.stat().st_size, "seconds": seconds})
        return points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", help="Y4M files")
    parser.add_argument("--r266", default=DEFAULT_R266, help="the command to measure")
    parser.add_argument("--preset", default="fast", choices=PRESETS)
    parser.add_argument(
        "--switches", nargs="+", required=True, metavar="NAME=on|off", help="against the preset's choice"
    )
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    switches = ["", *arguments.switches]
    options = ["--preset", arguments.preset, "--tune", "psnr", "--threads", "1", "--keyint", "600"]
    curves: dict[str, list[list[Point]]] = {switch: [] for switch in switches}
    for clip in arguments.clips:
        runs = [
            encode_all([arguments.r266, "encode", clip, *options, "--crf", str(q)], switches) for q in QUICK_QUALITIES
        ]
        for switch, *points in zip(switches, *runs, strict=True):
            curves[switch].append(points)
    print("| Tool | Rate | CPU time |\n| --- | --- | --- |")
    for switch in arguments.switches:
        name, _, state = switch.partition("=")
        without, with_it = (curves[""], curves[switch]) if state == "on" else (curves[switch], curves[""])
        pairs = [[[(p["psnr"], p["bytes"]) for p in points] for points in side] for side in (without, with_it)]
        before, after = (sum(p["seconds"] for points in side for p in points) for side in (without, with_it))
        print(f"| `{name}` | {mean(map(quality.rate_gap, *pairs)):+.1f} % | {100 * (after / before - 1):+.0f} % |")


if __name__ == "__main__":
    main()
