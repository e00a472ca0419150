#!/usr/bin/env python3
"""Measures r266-farm --target-vmaf on a montage: how near each shot lands, the CPU time, and the bits saved.

The montage has the start of each video, scaled to one size. FFmpeg scores all of its pictures. The control is the
highest --crf, in halves, whose worst shot is as good as the worst with the target.
r266 and r266-farm must be on the PATH.
"""

import argparse
import json
import math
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
        reported = json.loads(report.read_text())
        for place, (video, score) in enumerate(zip(arguments.videos, ours.scores, strict=True)):
            own = [it for it in reported["shots"] if it["first"] // arguments.pictures == place]
            print(f"{video.stem:10} {score:.2f}  reported:", *(f"{it['vmaf']:.2f} at {it['crf']}" for it in own))
        near = sum(abs(score - arguments.target) <= 1 for score in ours.scores)
        print(f"{near} of {len(ours.scores)} within a point; {ours.size} bytes, {ours.seconds:.1f} s")
        print(reported["cpu_seconds"], flush=True)

        def control(quality: float) -> Result:
            result = encode(montage, arguments.pictures, [preset, f"--crf={quality}"])
            print(
                f"--crf {quality}: shots from {min(result.scores):.2f} to {max(result.scores):.2f}; the target takes "
                f"{100 * (ours.size / result.size - 1):+.1f} % bits "
                f"and {ours.seconds / result.seconds:.2f} times the time",
                flush=True,
            )
            return result

        qualities = [shot["crf"] for shot in reported["shots"]]
        # The mean quality, and then one of like size, for the time.
        usual = round(2 * fmean(qualities)) / 2
        control(round(usual - STEPS_A_DOUBLING * math.log2(ours.size / control(usual).size), 1))
        quality = math.ceil(2 * min(qualities)) / 2 + 0.5
        while min(control(quality).scores) < min(ours.scores):
            quality -= 0.5


if __name__ == "__main__":
    main()
