#!/usr/bin/env python3
"""Measures r266-farm on one video: its BD-rate against a single encode, and its speed on many workers.

The speed is a replay of the measured CPU times of the stages, repeated to the length of a film. What the client
also spends on a job of one picture is counted once.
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
from encoders import R266_QUALITIES, run
from quality import Clip, bd_rate, fidelity


def finishing_time(tasks: list[tuple[int, float]], workers: int) -> float:
    """For pairs of size and seconds. As in the farm, a free worker takes the largest task."""
    free = [0.0] * workers
    for _, seconds in sorted(tasks, key=lambda task: -task[0]):
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def client_seconds(report: dict[str, Any]) -> float:
    return float(sum(report["cpu_seconds"][stage] for stage in ["index", "plan", "join"]))


def replay(report: dict[str, Any], fixed: float, pictures: int, workers: int) -> tuple[float, float]:
    """The share of CPU time that is not encoding, and how many times faster the workers are than one."""
    stages, chunks = report["cpu_seconds"], [(it["pictures"], it["cpu_seconds"]) for it in report["chunks"]]
    copies = math.ceil(pictures / sum(size for size, _ in chunks))
    serial = fixed + copies * max(client_seconds(report) - fixed, 0)
    scans = [(0, seconds) for seconds in stages["scan"]]

    def wall(count: int) -> float:
        return serial + finishing_time(copies * scans, count) + finishing_time(copies * chunks, count)

    return 1 - finishing_time(copies * chunks, 1) / wall(1), wall(1) / wall(workers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("video")
    parser.add_argument("--preset", default="medium")
    parser.add_argument("--qualities", type=int, nargs="+", default=R266_QUALITIES, help="BD-rate needs several")
    parser.add_argument("--bitrates", action="store_true", help="aim at the sizes of the qualities, against two passes")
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
            # Left to itself, FFmpeg takes a first NAL unit of 256 to 511 bytes for a start code, and converts nothing.
            run([*ffmpeg, stream, "-an", "-c", "copy", "-bsf:v", "vvc_mp4toannexb", "-f", "vvc", bare])
            run([*ffmpeg, stream, "-fps_mode", "passthrough", "-f", "rawvideo", decoded])
            pictures = json.loads(subprocess.check_output(["r266", "info", "--json", bare]))["pictures"]
            point = fidelity(Clip.open(Path(source)), Path(decoded)).psnr, Path(bare).stat().st_size
            return point, [picture["output_index"] for picture in pictures if picture["keyframe"]]

        def farm(video: str, options: list[str]) -> dict[str, Any]:
            run(["r266-farm", video, "-o", joined, "--report", report, "--threads", "1", *options])
            return dict(json.loads(Path(report).read_text()))

        short = f"{name}/short{Path(arguments.video).suffix}"
        run([*ffmpeg, arguments.video, "-c", "copy", "-frames:v", "1", short])
        fixed, curves = client_seconds(farm(short, ["--preset", arguments.preset])), []
        for quality in arguments.qualities:
            options = ["--preset", arguments.preset, "--tune", "psnr", "--crf", str(quality)]
            if arguments.bitrates:
                run(["r266", "encode", source, "-o", single, *options])
                seconds = json.loads(subprocess.check_output(["r266", "info", "--json", single]))["seconds"]
                kilobits = round(Path(single).stat().st_size * 0.008 / seconds)
                options[-2:] = ["--bitrate", str(kilobits)]
            times = farm(arguments.video, options)
            if arguments.bitrates:
                error = measure(joined)[0][1] * 0.008 / seconds / kilobits - 1
                print(f"{kilobits} kbit/s: {100 * error:+.1f} %")
                options += ["--stats", f"{name}/statistics", "--pass", "2"]
                run(["r266", "encode", source, "-o", single, *options, "--pass", "1"])
            else:
                share, speed = replay(times, fixed, arguments.pictures, arguments.workers)
                print(
                    f"CRF {quality}: {len(times['chunks'])} chunks, {100 * share:.1f} % for splitting and joining, "
                    f"{speed:.1f} times the speed of one worker",
                    flush=True,
                )
            if len(arguments.qualities) > 1:
                run(["r266", "encode", source, "-o", single, *options])
                (one, expected), (many, keyframes) = measure(single), measure(joined)
                curves.append((one, many))
                if keyframes != expected:
                    print(f"The keyframes are {keyframes}, but those of one encode {expected}")
        if curves:
            print(f"BD-rate against one encode: {bd_rate(*zip(*curves, strict=True)):+.2f} %")


if __name__ == "__main__":
    main()
