#!/usr/bin/env python3
"""Checks that one --crf gives about the same VMAF at every preset: prints each preset's score less the anchor's."""

import argparse
import tempfile
from pathlib import Path

import encoders
from encoders import PRESETS
from measure import Bench
from quality import open_clips


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    encoders.add_arguments(parser)
    parser.add_argument("--anchor", default="medium", choices=PRESETS)
    parser.add_argument("--presets", nargs="+", default=PRESETS, choices=PRESETS)
    parser.add_argument("--crf", type=float, nargs="+", default=[32, 36])
    arguments = parser.parse_args()
    clips = open_clips(arguments.clips)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), quick=False)

        def scores(preset: str, crf: float) -> dict[str, float]:
            encoder = encoders.named(f"r266:{preset}", arguments)
            return {name: bench.point(encoder, clip, crf, "default", ["vmaf"])["vmaf"] for name, clip in clips.items()}

        for crf in arguments.crf:
            anchor = scores(arguments.anchor, crf)
            for preset in arguments.presets:
                if preset != arguments.anchor:
                    gaps = (f"{name} {score - anchor[name]:+.1f}" for name, score in scores(preset, crf).items())
                    print(f"{preset}, --crf {crf:g}: {', '.join(gaps)}", flush=True)


if __name__ == "__main__":
    main()
