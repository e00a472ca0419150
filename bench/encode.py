#!/usr/bin/env python3
"""Runs r266 beside other encoders on Y4M clips, and compares each with an anchor: by clip, mean and worst clip.

Four qualities a clip, two threads, one intra picture a clip. --metrics scores encodes that are tuned for PSNR, and
--default-metrics scores a second set, with each encoder's default tuning. FFmpeg decodes each standard stream.
PSNR is the mean over pictures, weighted Y:U:V = 6:1:1 and capped at 70 dB. BD-rate uses PCHIP interpolation.
The worst block is the 16x16 luma block of least PSNR in any picture. It and CAMBI, which measures banding, are
averaged over the sizes that both encoders reach. Time is the user and system CPU time of the whole process.
The peers' curves are kept between runs, by the content of the program and of the clip.

CAMBI sees only faint steps: coarse bands can score near 0. bench/sheet.py shows them.
"""

import argparse
import json
import os
import sys
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

import encoders
from encoders import PRESETS, QUICK_QUALITIES, R266_QUALITIES, Encoder, Tuning
from measure import Bench
from quality import open_clips
from report import METRICS, Results, plot, print_tables

CURVES = Path(os.environ.get("R266_CACHE", Path(__file__).parents[1] / ".cache")) / "curves.json"
PEERS = ["x265:ultrafast", "svt-av1:10", "svt-av1:8", "svt-av1:6", "svt-av1:4", "vvenc:faster", "vvenc:fast"]
FULL: dict[Tuning, list[str]] = {"psnr": ["psnr-y", "worst-block"], "default": ["vmaf", "worst-block", "cambi"]}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=encoders.NAMING, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    encoders.add_arguments(parser)
    add = parser.add_argument
    add("--presets", nargs="*", default=PRESETS, choices=PRESETS)
    add("--peers", nargs="*", metavar="ENCODER", help=f"further encoders (default: {' '.join(PEERS)})")
    add("--anchor", default="x265:medium", metavar="ENCODER")
    add("--tools", action="append", default=[], metavar="NAME=on|off,...", help="adds a variant of each preset")
    add("--variant", action="append", default=[], metavar="FLAGS", help="likewise: --variant='--tune visual'")
    add("--only-variants", action="store_true", help="leave out the plain presets")
    add("--crf", nargs="+", type=float, help="r266's qualities, as when its sizes do not overlap the anchor's")
    add("--metrics", nargs="+", default=[], choices=METRICS, help="when tuned for PSNR (default: psnr)")
    add("--default-metrics", nargs="+", default=[], choices=METRICS, help="with each encoder's default tuning")
    add(
        "--full",
        action="store_true",
        help="adds --metrics {} --default-metrics {}".format(*map(" ".join, FULL.values())),
    )
    add("--quick", action="store_true", help="for tuning: two qualities, r266's own PSNR, no peers unless named")
    add("--cache", type=Path, default=CURVES, help="keeps the curves of peers and other builds (default: %(default)s)")
    add("--retime", action="store_true", help="time the peers again, so that each ratio is of one run")
    add("--plot", type=Path, help="draw the first metric against CPU time into this PNG or SVG file")
    add("--json", type=Path, help="write every measured point to this file")
    return parser.parse_args()


def chosen_encoders(arguments: argparse.Namespace) -> list[Encoder]:
    peers = arguments.peers
    if peers is None:
        peers = [] if arguments.quick else [p for p in PEERS if not (arguments.low_latency and "vvenc" in p)]
    variants = [""] * (not arguments.only_variants) + [f"--tools {tools}" for tools in arguments.tools]
    ours = [
        f"r266:{preset} {flags}".strip() for preset, flags in product(arguments.presets, variants + arguments.variant)
    ]
    qualities = tuple(arguments.crf or (QUICK_QUALITIES if arguments.quick else R266_QUALITIES))
    return [encoders.named(name, arguments, qualities) for name in dict.fromkeys([arguments.anchor, *peers, *ours])]


def chosen_metrics(arguments: argparse.Namespace) -> dict[Tuning, list[str]]:
    asked: dict[Tuning, list[str]] = {"psnr": arguments.metrics, "default": arguments.default_metrics}
    lists = {tuning: list(dict.fromkeys(asked[tuning] + FULL[tuning] * arguments.full)) for tuning in asked}
    return {tuning: names for tuning, names in lists.items() if names} or {"psnr": ["psnr"]}


def main() -> None:
    arguments = parse_arguments()
    contenders, metrics = chosen_encoders(arguments), chosen_metrics(arguments)
    results: dict[Tuning, Results] = {tuning: defaultdict(dict) for tuning in metrics}
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.quick, arguments.retime)
        # Clip by clip, so that a drift in the machine's speed falls on all encoders alike.
        for name, clip in open_clips(arguments.clips).items():
            if sys.stderr.isatty():
                print(name, file=sys.stderr)
            for tuning, encoder in product(metrics, contenders):
                store = None if encoder.name.startswith("r266:") else arguments.cache
                results[tuning][encoder.name][name] = bench.curve(encoder, clip, tuning, metrics[tuning], store)
    if arguments.json:
        suffixes = {"psnr": "", "default": ", default tuning"}
        named = {name + suffixes[tuning]: curves for tuning in results for name, curves in results[tuning].items()}
        arguments.json.write_text(json.dumps(named, indent=1))
    for tuning, names in metrics.items():
        print_tables(results[tuning], arguments.anchor, tuning, names)
    if arguments.plot:
        first = next(iter(metrics))
        plot(results[first], arguments.anchor, metrics[first][0], arguments.plot)


if __name__ == "__main__":
    main()
