#!/usr/bin/env python3
"""Measures rate control on one clip: how near it lands, and its BD-rate against constant quality.

The clip is encoded at four values of --crf, then at the bitrates that those gave. Quality is r266's own PSNR.
"""

import argparse
import tempfile
from fractions import Fraction
from pathlib import Path

from encode import DEFAULT_R266, R266_QUALITIES, reported_psnr, run
from quality import Clip, bd_rate

MODES = {
    "One pass": "--pass 1 --stats {folder}/stats{rate}",
    "Two passes": "--pass 2 --stats {folder}/stats{rate}",
    "One pass, buffer of 2 s at 1.5x": "--vbv-maxrate {peak} --vbv-bufsize {buffer}",
    "Low latency": "--low-latency",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path)
    parser.add_argument("--r266", default=DEFAULT_R266)
    parser.add_argument("--preset", default="ultrafast")
    parser.add_argument("--modes", type=int, default=len(MODES), help="measure only the first so many rows")
    arguments = parser.parse_args()
    clip = Clip.open(arguments.clip)
    seconds = float(sum(1 for _ in clip.pictures()) / Fraction(clip.rate))
    with tempfile.TemporaryDirectory() as folder:

        def encode(flags: str) -> tuple[float, float]:
            """PSNR and kbit/s."""
            stream = Path(folder) / "stream.266"
            command = [arguments.r266, "encode", str(clip.path), "-o", str(stream), "--preset", arguments.preset]
            _, messages = run([*command, "--tune", "psnr", *flags.split()])
            return reported_psnr(messages), stream.stat().st_size * 0.008 / seconds

        anchor = [encode(f"--crf {level}") for level in R266_QUALITIES]
        rates = [round(rate) for _, rate in anchor]
        print("| Mode | " + " | ".join(f"{rate} kbit/s" for rate in rates) + " | BD-rate |\n|" + " --- |" * 6)
        for name, flags in list(MODES.items())[: arguments.modes]:
            points = [
                encode(f"--bitrate {rate} " + flags.format(folder=folder, rate=rate, peak=rate * 3 // 2, buffer=rate * 3))
                for rate in rates
            ]
            errors = [f"{100 * (reached / rate - 1):+.1f} %" for (_, reached), rate in zip(points, rates, strict=True)]
            print("| " + " | ".join([name, *errors, f"{bd_rate(anchor, points):+.1f} %"]) + " |", flush=True)


if __name__ == "__main__":
    main()
