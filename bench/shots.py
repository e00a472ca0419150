#!/usr/bin/env python3
"""Measures r266-farm --target-vmaf on a montage: how near each shot lands, the CPU time, and the bits saved.

The montage has the start of each video, scaled to one size. FFmpeg scores all of its pictures. The control is the
highest --crf, in halves, whose worst shot is as good as the worst with the target.
r266 and r266-farm must be on the PATH.
"""

import argparse
import json
import math
import sys
import tempfile
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from encoders import find_ffmpeg, run

RATE = 30
# Of --crf, for the size.
STEPS_A_DOUBLING = 5.5
# Its time is that of what a service gets: H.264 of high quality.
UPLOAD = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "12"]


class Result(NamedTuple):
    scores: list[float]
    size: int
    seconds: float


def make_montage(videos: list[Path], size: str, pictures: int, path: Path) -> None:
    fit = f"scale={size}:force_original_aspect_ratio=increase:out_range=tv,crop={size},setsar=1,format=yuv420p"
    untagged = "setparams=colorspace=bt709:color_primaries=bt709:color_trc=bt709"
    shots = "".join(f"[{at}:v:0]trim=end_frame={pictures},{untagged},{fit}[{at}];" for at in range(len(videos)))
    joined = "".join(f"[{at}]" for at in range(len(videos))) + f"concat=n={len(videos)},settb=1/{RATE},setpts=N"
    inputs = [word for video in videos for word in ("-r", str(RATE), "-noautorotate", "-i", str(video))]
    run([find_ffmpeg(), "-v", "error", *inputs, "-lavfi", shots + joined, "-r", str(RATE), *UPLOAD, str(path)])


def encode(montage: Path, pictures: int, options: list[str]) -> Result:
    output, log = montage.with_name("out.mp4"), montage.with_name("scores.json")
    seconds, _ = run(["r266-farm", str(montage), "-o", str(output), "--workers=1", "--threads=1", *options])
    scorer = f"libvmaf=log_fmt=json:log_path={log}"
    run([find_ffmpeg(), "-i", str(output), "-i", str(montage), "-lavfi", scorer, "-f", "null", "-"])
    scores = [frame["metrics"]["vmaf"] for frame in json.loads(log.read_text())["frames"]]
    shots = [fmean(scores[first : first + pictures]) for first in range(0, len(scores), pictures)]
    return Result(shots, output.stat().st_size, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", type=Path, nargs="+", help="each with a shot of at least --pictures at its start")
    parser.add_argument("--target", type=float, default=93)
    parser.add_argument("--preset", default="medium")
    parser.add_argument("--size", default="640:360")
    parser.add_argument("--pictures", type=int, default=60, help="of each shot")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        montage, report = Path(name, "montage.mp4"), Path(name, "report.json")
        make_montage(arguments.videos, arguments.size, arguments.pictures, montage)
        preset = f"--preset={arguments.preset}"
        ours = encode(montage, arguments.pictures, [preset, f"--target-vmaf={arguments.target}", f"--report={report}"])
        shots = json.loads(report.read_text())["shots"]
        for place, (video, score) in enumerate(zip(arguments.videos, ours.scores, strict=True)):
            own = [f"{it['vmaf']:.2f} at {it['crf']}" for it in shots if it["first"] // arguments.pictures == place]
            print(f"{video.stem:10} {score:.2f}  reported:", *own, file=sys.stderr)
        qualities = [shot["crf"] for shot in shots]

        def control(quality: float) -> Result:
            return encode(montage, arguments.pictures, [preset, f"--crf={quality}"])

        # The mean quality leads to one of like size, which is the control for the time.
        usual = round(2 * fmean(qualities)) / 2
        like_size = round(usual - STEPS_A_DOUBLING * math.log2(ours.size / control(usual).size), 1)
        like_worst = math.ceil(2 * min(qualities)) / 2 + 0.5
        while min((as_good := control(like_worst)).scores) < min(ours.scores):
            like_worst -= 0.5
        rows = {
            f"`--target-vmaf {arguments.target:g}`, which chose `--crf` {min(qualities)} to {max(qualities)}": ours,
            f"`--crf {like_worst}`, whose worst shot is as good": as_good,
            f"`--crf {like_size}`, of about the same size": control(like_size),
        }
    print("| Encode | VMAF of the shots | Bytes | CPU time |\n| --- | --- | --- | --- |")
    for title, result in rows.items():
        ratios = f"{result.size / ours.size:.2f}x | {result.seconds / ours.seconds:.2f}x"
        print(f"| {title} | {min(result.scores):.1f} to {max(result.scores):.1f} | {ratios} |")
    near = sum(abs(score - arguments.target) <= 1 for score in ours.scores)
    print(f"\nWith the target, {near} of the {len(ours.scores)} shots are within a point of it.")


if __name__ == "__main__":
    main()
