#!/usr/bin/env python3
"""Measures rate control on clips: how near it lands, and its BD-rate against constant quality.

Each clip is encoded at four values of --crf, then at the bitrates that those gave. Low latency is compared with
low latency. Quality is r266's own PSNR.
"""

import argparse
import functools
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from encoders import DEFAULT_R266, R266_QUALITIES, reported_psnr, run
from quality import Clip, bd_rate


@dataclass(frozen=True)
class Mode:
    passes: tuple[str, ...] = ("",)
    """The flags of each pass."""
    structure: str = ""
    """Flags that the anchor gets too."""


MODES = {
    "one-pass": Mode(),
    "two-passes": Mode(("--pass 1 --stats {stats}", "--pass 2 --stats {stats}")),
    "constant": Mode(("--vbv-maxrate {rate} --vbv-bufsize {rate}",)),
    "low-latency": Mode(structure="--low-latency"),
    "refresh": Mode(("--intra-refresh",), "--low-latency --keyint 60"),
}


def measure(clip: Clip, arguments: argparse.Namespace) -> None:
    """Prints a row for each mode."""
    seconds = float(sum(1 for _ in clip.pictures()) / Fraction(clip.rate))
    with tempfile.TemporaryDirectory() as folder:

        @functools.cache
        def encode(flags: str) -> tuple[float, float]:
            """PSNR and kbit/s."""
            stream = Path(folder) / "stream.266"
            command = [arguments.r266, "encode", str(clip.path), "-o", str(stream), "--preset", arguments.preset]
            _, messages = run([*command, "--tune", "psnr", *flags.split()])
            return reported_psnr(messages)["psnr"], stream.stat().st_size * 0.008 / seconds

        def encode_at(rate: int, mode: Mode) -> tuple[float, float]:
            passes = [flags.format(stats=Path(folder) / "stats", rate=rate) for flags in mode.passes]
            results = [encode(f"--bitrate {rate} {mode.structure} {flags}") for flags in passes]
            return results[-1]

        for name in arguments.modes:
            anchor = [encode(f"--crf {level} {MODES[name].structure}") for level in R266_QUALITIES]
            rates = [round(rate) for _, rate in anchor]
            points = [encode_at(rate, MODES[name]) for rate in rates]
            errors = [f"{100 * (reached / rate - 1):+.1f}" for (_, reached), rate in zip(points, rates, strict=True)]
            cells = [name, f"{rates[0]} to {rates[-1]}", ", ".join(errors) + " %", f"{bd_rate(anchor, points):+.1f} %"]
            print(f"| {clip.path.stem} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, nargs="+")
    parser.add_argument("--r266", default=DEFAULT_R266)
    parser.add_argument("--preset", default="ultrafast")
    parser.add_argument("--modes", nargs="+", choices=list(MODES), default=list(MODES))
    arguments = parser.parse_args()
    print("| Clip | Mode | kbit/s | Error at each | BD-rate |\n| --- | --- | --- | --- | --- |")
    for path in arguments.clips:
        measure(Clip.open(path), arguments)


if __name__ == "__main__":
    main()
