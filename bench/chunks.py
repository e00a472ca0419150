#!/usr/bin/env python3
"""Measures r266-farm on one video: its BD-rate against a single encode, and its speed on many workers.

The speed is a replay of the measured CPU times of the stages, repeated to the length of a film.
r266 and r266-farm must be on the PATH.
"""

import argparse
import heapq
import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import imageio_ffmpeg
from encode import R266_QUALITIES, run
from quality import Clip, bd_rate, psnr


def finishing_time(tasks: list[tuple[int, float]], workers: int) -> float:
    """For pairs of size and seconds. As in the farm, a free worker takes the largest task."""
    free = [0.0] * workers
    for _, seconds in sorted(tasks, key=lambda task: -task[0]):
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def replay(report: dict[str, Any], pictures: int, workers: int) -> tuple[float, float]:
    """The share of CPU time that is not encoding, and how many times faster the workers are than one."""
    stages, chunks = report["cpu_seconds"], [(it["pictures"], it["cpu_seconds"]) for it in report["chunks"]]
    copies = math.ceil(pictures / sum(size for size, _ in chunks))
    serial, scans = stages["index"] + stages["plan"] + stages["join"], [(0, seconds) for seconds in stages["scan"]]

    def wall(count: int) -> float:
        return float(copies * serial + sum(finishing_time(copies * tasks, count) for tasks in (scans, chunks)))

    return 1 - finishing_time(copies * chunks, 1) / wall(1), wall(1) / wall(workers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video")
    parser.add_argument("--preset", default="medium")
    parser.add_argument("--qualities", type=int, nargs="+", default=R266_QUALITIES)
    parser.add_argument("--workers", type=int, default=100)
    parser.add_argument("--pictures", type=int, default=180000, help="of the replayed film")
    arguments = parser.parse_args()
    ffmpeg = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-nostdin", "-y", "-i"]
    with tempfile.TemporaryDirectory() as name:
        source, single, joined, report, decoded, bare = (
            f"{name}/{file}" for file in ["in.y4m", "one.266", "farm.mp4", "report.json", "out.yuv", "bare.266"]
        )
        run([*ffmpeg, arguments.video, "-fps_mode", "passthrough", "-strict", "-1", source])

        def measure(stream: str) -> tuple[tuple[float, float], list[int]]:
            """Quality and bytes, then the keyframes."""
            run([*ffmpeg, stream, "-an", "-c", "copy", "-f", "vvc", bare])
            run([*ffmpeg, stream, "-fps_mode", "passthrough", "-f", "rawvideo", decoded])
            pictures = json.loads(subprocess.check_output(["r266", "info", "--json", bare]))["pictures"]
            point = psnr(Clip.open(Path(source)), Path(decoded)), Path(bare).stat().st_size
            return point, [picture["output_index"] for picture in pictures if picture["keyframe"]]

        curves = []
        print("| CRF | Chunks | Same keyframes | Splitting and joining | Speed-up |\n|" + " --- |" * 5)
        for quality in arguments.qualities:
            options = ["--preset", arguments.preset, "--tune", "psnr", "--crf", str(quality)]
            run(["r266", "encode", source, "-o", single, *options])
            run(["r266-farm", arguments.video, "-o", joined, "--report", report, "--threads", "1", *options])
            (one, its_keyframes), (many, their_keyframes) = measure(single), measure(joined)
            curves.append((one, many))
            times = json.loads(Path(report).read_text())
            share, speed = replay(times, arguments.pictures, arguments.workers)
            same = "yes" if its_keyframes == their_keyframes else f"{its_keyframes} and {their_keyframes}"
            print(f"| {quality} | {len(times['chunks'])} | {same} | {100 * share:.1f} % | {speed:.1f} |", flush=True)
        if len(curves) > 1:
            print(f"BD-rate against one encode: {bd_rate(*zip(*curves, strict=True)):+.2f} %")


if __name__ == "__main__":
    main()
