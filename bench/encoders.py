"""r266 and its peers: how each is run, and how its streams are decoded."""

import argparse
import os
import re
import resource
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from quality import Clip, weighted

PRESETS = ["realtime", "ultrafast", "veryfast", "fast", "medium", "slow", "veryslow"]
DEFAULT_R266 = str(Path(__file__).parent.parent / "target/release/r266")
R266_QUALITIES = (22, 27, 32, 37)
QUICK_QUALITIES = (25, 34)

Tuning = Literal["psnr", "default"]


@dataclass(frozen=True)
class Family:
    """An encoder in FFmpeg. The words of `psnr` and `live` are FFmpeg's options, or KEY=VALUE for `params`."""

    options: str
    qualities: tuple[int, ...]
    container: str
    psnr: str
    live: str | None
    params: str = ""
    """The option that takes a list of KEY=VALUE."""
    highest: int = 63
    step: float = 1


FAMILIES = {
    "x264": Family(
        "libx264 -threads 2 -g 600 -preset {p} -crf {q}",
        (21, 26, 31, 36),
        "h264",
        psnr="-tune psnr",
        live="-tune zerolatency",
        highest=51,
        step=0.1,
    ),
    "x265": Family(
        "libx265 -g 600 -preset {p} -crf {q} pools=2 info=0",
        (21, 26, 31, 36),
        "hevc",
        psnr="-tune psnr",
        # What zerolatency stands for, since x265 takes only one tuning.
        live="bframes=0 b-adapt=0 rc-lookahead=0 scenecut=0 cutree=0 frame-threads=1",
        params="-x265-params",
        highest=51,
        step=0.1,
    ),
    "vvenc": Family("libvvenc -threads 1 -preset {p} -period 2 -qp {q}", R266_QUALITIES, "vvc", "-qpa 0", live=None),
    "svt-av1": Family(
        "libsvtav1 -g 600 -preset {p} -crf {q} lp=2",
        (27, 38, 49, 59),
        "obu",
        psnr="tune=1",
        live="pred-struct=1",
        params="-svtav1-params",
    ),
    "libaom": Family(
        "libaom-av1 -threads 2 -g 600 -cpu-used {p} -crf {q} -b:v 0 tune-content=screen",
        (20, 32, 44, 56),
        "obu",
        psnr="",
        live="-usage realtime -lag-in-frames 0",
        params="-aom-params",
    ),
}


def run(command: list[str]) -> tuple[float, str]:
    """The CPU seconds and the messages of a command that must succeed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise SystemExit(f"{shlex.join(command)} failed:\n{done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout + done.stderr


def find_ffmpeg() -> str:
    if path := os.environ.get("R266_FFMPEG"):
        return path
    import imageio_ffmpeg

    return str(imageio_ffmpeg.get_ffmpeg_exe())


def reported_psnr(messages: str) -> dict[str, float]:
    """The scores "psnr" and "psnr-y"."""
    found = re.search(r"PSNR\D+?([\d.]+)\D+?([\d.]+)\D+?([\d.]+)", messages)
    if not found:
        raise SystemExit(f"r266 reported no PSNR:\n{messages}")
    return {"psnr": weighted(*map(float, found.groups())), "psnr-y": float(found[1])}


def _ffmpeg_decode(container: str, stream: Path, decoded: Path) -> Clip:
    output = ["-fps_mode", "passthrough", "-strict", "-1", str(decoded)]
    run([find_ffmpeg(), "-y", "-v", "error", "-r", "30", "-f", container, "-i", str(stream), *output])
    return Clip.open(decoded)


@dataclass(frozen=True)
class Peer:
    name: str
    program: str
    family: Family
    preset: str
    flags: list[str]

    @property
    def qualities(self) -> tuple[float, ...]:
        return self.family.qualities

    @property
    def scale(self) -> tuple[float, float]:
        """The step of the quality setting, and its highest value."""
        return self.family.step, self.family.highest

    def options(self, level: float, tuning: Tuning) -> list[str]:
        words = self.family.options.format(p=self.preset, q=f"{level:g}").split()
        words += self.family.psnr.split() * (tuning == "psnr") + self.flags
        # FFmpeg keeps only the last of a repeated option, so tunings and parameters are joined.
        tunes = []
        while "-tune" in words:
            place = words.index("-tune")
            tunes.append(words[place + 1])
            del words[place : place + 2]
        params = [word for word in words if "=" in word and self.family.params]
        words = [word for word in words if word not in params]
        words += ["-tune", ",".join(tunes)] * bool(tunes) + [self.family.params, ":".join(params)] * bool(params)
        return ["-c:v", *words, "-f", self.family.container]

    def encode(self, clip: Clip, level: float, tuning: Tuning, stream: Path) -> tuple[float, str]:
        command = [self.program, "-y", "-v", "error", "-i", str(clip.path), *self.options(level, tuning), str(stream)]
        # FFmpeg's VVenC wrapper sometimes writes an empty file: often with two threads, and rarely with one.
        for _attempt in range(5):
            outcome = run(command)
            if stream.stat().st_size:
                return outcome
        raise SystemExit(f"{shlex.join(command)} wrote nothing")

    def decode(self, stream: Path, decoded: Path) -> Clip:
        return _ffmpeg_decode(self.family.container, stream, decoded)


@dataclass(frozen=True)
class R266:
    name: str
    program: str
    preset: str
    flags: list[str]
    qualities: tuple[float, ...]
    scale = (0.25, 63)

    def has(self, word: str) -> bool:
        return any(word in flag.split("=") for flag in self.flags)

    def options(self, level: float, tuning: Tuning) -> list[str]:
        usual = {"--preset": self.preset, "--crf": f"{level:g}", "--threads": "2", "--keyint": "600"}
        if tuning == "psnr":
            usual["--tune"] = "psnr"
        return [word for flag in usual.items() if not self.has(flag[0]) for word in flag] + self.flags

    def encode(self, clip: Clip, level: float, tuning: Tuning, stream: Path) -> tuple[float, str]:
        return run([self.program, "encode", str(clip.path), "-o", str(stream), *self.options(level, tuning)])

    def decode(self, stream: Path, decoded: Path) -> Clip:
        """FFmpeg decodes all but the extended profile, which it does not know."""
        if not self.has("extended"):
            return _ffmpeg_decode("vvc", stream, decoded)
        run([self.program, "decode", str(stream), "-o", str(decoded)])
        return Clip.open(decoded)


Encoder = Peer | R266

NAMING = f"""An encoder is written NAME:PRESET, with any flags in the same argument. NAME is r266, a name given
by --build, or one of {", ".join(FAMILIES)}. Examples: svt-av1:6, 'r266:medium --depth 10'."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the clips, and the options that `named` reads."""
    add = parser.add_argument
    add("clips", nargs="+", type=Path, help="folders of Y4M files, or single files")
    add("--r266", default=DEFAULT_R266, help="the command to measure")
    add("--build", action="append", default=[], metavar="NAME=COMMAND", help="names another build of r266")
    add("--low-latency", action="store_true", help="run every encoder with no picture of delay")


def named(name: str, arguments: argparse.Namespace, qualities: tuple[float, ...] = R266_QUALITIES) -> Encoder:
    """The encoder that `name` describes; `qualities` are for builds of r266."""
    builds = {"r266": arguments.r266}
    for build in arguments.build:
        label, _, program = build.partition("=")
        if not program or label in builds or label in FAMILIES:
            raise SystemExit(f"--build {build} is not NAME=COMMAND with a new name")
        builds[label] = program
    head, *flags = shlex.split(name) or [""]
    label, _, preset = head.partition(":")
    if not preset or label not in [*builds, *FAMILIES]:
        raise SystemExit(f"{name} is not NAME:PRESET with a name of {', '.join([*builds, *FAMILIES])}")
    if label in builds:
        if arguments.low_latency and "--low-latency" not in flags:
            flags.append("--low-latency")
        return R266(name, builds[label], preset, flags, qualities)
    family = FAMILIES[label]
    if arguments.low_latency:
        if family.live is None:
            raise SystemExit(f"{label} has no low-latency options")
        flags = family.live.split() + flags
    return Peer(name, find_ffmpeg(), family, preset, flags)
