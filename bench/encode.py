#!/usr/bin/env python3
"""Runs r266 beside other encoders on a folder of Y4M clips, and prints BD-rate and CPU time against an anchor.

Four qualities a clip, two threads, tuned for PSNR, one intra picture a clip. FFmpeg decodes each stream.
Quality is the mean over pictures of PSNR, weighted Y:U:V = 6:1:1 and capped at 70 dB. BD-rate uses PCHIP
interpolation and is averaged over clips. Time is the user and system CPU time of the whole process.
"""

import argparse
import json
import os
import re
import resource
import shlex
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import mean

import quality
from quality import Clip

PRESETS = ["ultrafast", "veryfast", "fast", "medium", "slow"]
PEERS = ["x265:ultrafast", "svt-av1:10", "svt-av1:8", "svt-av1:6", "svt-av1:4", "vvenc:faster", "vvenc:fast"]
DEFAULT_R266 = str(Path(__file__).parent.parent / "target/release/r266")
R266_QUALITIES = (22, 27, 32, 37)
QUICK_QUALITIES = (25, 34)


@dataclass(frozen=True)
class Peer:
    options: str
    qualities: tuple[int, ...]
    container: str


PEER_TABLE = {
    "x264": Peer("libx264 -threads 2 -g 600 -preset {p} -tune psnr -crf {q}", (21, 26, 31, 36), "h264"),
    "x265": Peer(
        "libx265 -g 600 -preset {p} -tune psnr -crf {q} -x265-params pools=2:info=0", (21, 26, 31, 36), "hevc"
    ),
    # FFmpeg's VVenC wrapper sometimes writes an empty file: often with two threads, and rarely with one.
    "vvenc": Peer("libvvenc -threads 1 -preset {p} -qpa 0 -period 2 -qp {q}", (22, 27, 32, 37), "vvc"),
    "svt-av1": Peer("libsvtav1 -g 600 -preset {p} -crf {q} -svtav1-params lp=2:tune=1", (27, 38, 49, 59), "obu"),
    "libaom": Peer(
        "libaom-av1 -threads 2 -g 600 -cpu-used {p} -crf {q} -b:v 0 -aom-params tune-content=screen",
        (20, 32, 44, 56),
        "obu",
    ),
}

Point = dict[str, float]
"""One encode: its bytes, its CPU seconds and its score in each metric."""

Results = dict[str, dict[str, list[Point]]]
"""Points by encoder, then by clip."""


def run(command: list[str]) -> tuple[float, str]:
    """The CPU seconds and the messages of a command that must succeed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(f"{shlex.join(command)} failed:\n{done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout + done.stderr


@dataclass
class Bench:
    ffmpeg: str
    r266: str
    metrics: list[str]
    quick: bool
    folder: Path

    def score(self, clip: Clip, stream: Path, container: str | None) -> Point:
        """Decodes with FFmpeg; without a container, which is the extended profile, with r266."""
        decoded = self.folder / "decoded.yuv"
        if container:
            output = ["-fps_mode", "passthrough", "-f", "rawvideo", str(decoded)]
            run([self.ffmpeg, "-y", "-v", "error", "-f", container, "-i", str(stream), *output])
        else:
            run([self.r266, "decode", str(stream), "-o", str(decoded)])
        point = dict(zip(["psnr", "psnr-y"], quality.psnr(clip, decoded), strict=True))
        if "xpsnr" in self.metrics:
            point["xpsnr"] = quality.xpsnr(self.ffmpeg, clip, decoded)
        if "vmaf" in self.metrics:
            point["vmaf"] = quality.vmaf(self.ffmpeg, clip, decoded)
        return point

    def peer(self, name: str, clip: Clip) -> list[Point]:
        family, _, preset = name.partition(":")
        peer, stream, points = PEER_TABLE[family], self.folder / "stream", []
        for level in peer.qualities:
            options = ["-c:v", *peer.options.format(p=preset, q=level).split(), "-f", peer.container]
            for _attempt in range(5):
                seconds, _ = run([self.ffmpeg, "-y", "-v", "error", "-i", str(clip.path), *options, str(stream)])
                if stream.stat().st_size:
                    break
            points.append(
                {"bytes": stream.stat().st_size, "seconds": seconds} | self.score(clip, stream, peer.container)
            )
        return points

    def ours(self, preset: str, options: list[str], clip: Clip) -> list[Point]:
        stream, points = self.folder / "stream.266", []
        for level in QUICK_QUALITIES if self.quick else R266_QUALITIES:
            flags = {"--preset": preset, "--crf": str(level), "--tune": "psnr", "--threads": "2", "--keyint": "600"}
            defaults = [word for flag in flags.items() if flag[0] not in options for word in flag]
            seconds, messages = run([self.r266, "encode", str(clip.path), "-o", str(stream), *defaults, *options])
            if self.quick and self.metrics == ["psnr"]:
                scores = {"psnr": reported_psnr(messages)}
            else:
                scores = self.score(clip, stream, None if "extended" in options else "vvc")
            points.append({"bytes": stream.stat().st_size, "seconds": seconds} | scores)
        return points


def reported_psnr(messages: str) -> float:
    found = re.search(r"PSNR\D+?([\d.]+)\D+?([\d.]+)\D+?([\d.]+)", messages)
    if not found:
        raise SystemExit(f"r266 reported no PSNR:\n{messages}")
    return quality.weighted(*map(float, found.groups()))


def measure_peer(bench: Bench, name: str, clip: Clip, cache: Path | None) -> list[Point]:
    stored: dict[str, list[Point]] = json.loads(cache.read_text()) if cache and cache.exists() else {}
    key = f"{name} {clip.path.name} {clip.path.stat().st_size}"
    if key not in stored or not set(bench.metrics) <= stored[key][0].keys():
        stored[key] = bench.peer(name, clip)
        if cache:
            cache.write_text(json.dumps(stored, indent=1))
    return stored[key]


def rates(anchor: dict[str, list[Point]], test: dict[str, list[Point]], metric: str) -> list[float]:
    """BD-rate for each clip."""
    figures = []
    for clip, points in test.items():
        curves = [[(point[metric], point["bytes"]) for point in curve] for curve in (anchor[clip], points)]
        figures.append(quality.bd_rate(*curves) if len(points) >= 4 else quality.rate_gap(*curves))
    return figures


def time_ratio(anchor: dict[str, list[Point]], test: dict[str, list[Point]]) -> float:
    ours, theirs = (mean(point["seconds"] for points in side.values() for point in points) for side in (test, anchor))
    return ours / theirs


def print_table(results: Results, anchor: str, metrics: list[str]) -> None:
    columns = ["Encoder", *(f"BD-rate, {metric.upper()}" for metric in metrics), "CPU time", *results[anchor]]
    print("| " + " | ".join(columns) + " |\n|" + " --- |" * len(columns))
    for name, clips in results.items():
        if name != anchor:
            cells = [f"{mean(rates(results[anchor], clips, metric)):+.2f} %" for metric in metrics]
            cells.append(f"{time_ratio(results[anchor], clips):.2f}x")
            cells += [f"{rate:+.1f} %" for rate in rates(results[anchor], clips, metrics[0])]
            print("| " + " | ".join([name, *cells]) + " |")


def plot(results: Results, anchor: str, metric: str, path: Path) -> None:
    from matplotlib.figure import Figure

    families: dict[str, list[tuple[float, float, str]]] = {}
    for name, clips in results.items():
        family, _, preset = name.partition(":")
        point = (time_ratio(results[anchor], clips), mean(rates(results[anchor], clips, metric)), preset)
        families.setdefault(family, []).append(point)
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot(xscale="log")
    for family, points in families.items():
        times, gains, _ = zip(*sorted(points), strict=True)
        (line,) = axes.plot(times, gains, "o-", label=family, linewidth=3 if family == "r266" else 1.2)
        for time, gain, preset in points:
            axes.annotate(preset, (time, gain), (5, 5), textcoords="offset points", fontsize=8, color=line.get_color())
    ticks = [0.25, 0.5, 1, 2, 4, 8]
    axes.set_xticks(ticks, [f"{tick}x" for tick in ticks])
    axes.minorticks_off()
    axes.set_xlabel(f"CPU time against {anchor.replace(':', ' ')}")
    axes.set_ylabel(f"BD-rate in % ({metric.upper()}; lower is better)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def find_ffmpeg() -> str:
    if path := os.environ.get("R266_FFMPEG"):
        return path
    import imageio_ffmpeg

    return str(imageio_ffmpeg.get_ffmpeg_exe())


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("clips", nargs="+", type=Path, help="folders of Y4M files, or single files")
    add("--r266", default=DEFAULT_R266, help="the command to measure")
    add("--presets", nargs="*", default=PRESETS, choices=PRESETS)
    add("--peers", nargs="*", metavar="NAME:PRESET", help=f"of {', '.join(PEER_TABLE)} (default: {' '.join(PEERS)})")
    add("--anchor", default="x265:medium", help="a peer, or r266:PRESET")
    add("--tools", action="append", default=[], metavar="NAME=on|off,...", help="adds a row for each preset")
    add("--variant", action="append", default=[], metavar="FLAGS", help="likewise: --variant='--tune visual'")
    add("--only-variants", action="store_true", help="leave out the rows of the plain presets")
    add("--metrics", nargs="+", default=["psnr"], choices=["psnr", "psnr-y", "xpsnr", "vmaf"])
    add("--quick", action="store_true", help="for tuning: two qualities, r266's own PSNR, no peers unless named")
    add("--cache", type=Path, help="for tuning: reuse the peers' results in this file, times included")
    add("--plot", type=Path, help="draw BD-rate against CPU time into this PNG or SVG file")
    add("--json", type=Path, help="write every measured point to this file")
    arguments = parser.parse_args()
    if arguments.peers is None:
        arguments.peers = [] if arguments.quick else PEERS
    if arguments.anchor not in [f"r266:{preset}" for preset in arguments.presets] or arguments.only_variants:
        arguments.peers = list(dict.fromkeys([arguments.anchor, *arguments.peers]))
    for name in arguments.peers:
        if name.partition(":")[0] not in PEER_TABLE or ":" not in name:
            parser.error(f"{name} is not NAME:PRESET with a name of {', '.join(PEER_TABLE)}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    paths = [file for path in arguments.clips for file in (sorted(path.glob("*.y4m")) if path.is_dir() else [path])]
    clips = [Clip.open(path.resolve()) for path in paths]
    if not clips:
        raise SystemExit("found no Y4M file")
    variants = [f"--tools {tools}" for tools in arguments.tools] + arguments.variant
    results: Results = defaultdict(dict)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(find_ffmpeg(), arguments.r266, arguments.metrics, arguments.quick, Path(folder))
        # Clip by clip, so that a drift in the machine's speed falls on all encoders alike.
        for clip in clips:
            if sys.stderr.isatty():
                print(clip.path.stem, file=sys.stderr)
            for name in arguments.peers:
                results[name][clip.path.stem] = measure_peer(bench, name, clip, arguments.cache)
            for preset, variant in product(arguments.presets, variants if arguments.only_variants else ["", *variants]):
                name = f"r266:{preset} {variant}".strip()
                results[name][clip.path.stem] = bench.ours(preset, shlex.split(variant), clip)
    print_table(results, arguments.anchor, arguments.metrics)
    if arguments.json:
        arguments.json.write_text(json.dumps(results, indent=1))
    if arguments.plot:
        plot(results, arguments.anchor, arguments.metrics[0], arguments.plot)


if __name__ == "__main__":
    main()
