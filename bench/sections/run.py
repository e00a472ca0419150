"""What all sections share: the programs, the clips, and the results that are stored so far."""

import argparse
import hashlib
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TypeVar, cast

import encoders
from encode import CURVES
from encoders import R266, Tuning, find_ffmpeg
from measure import Bench
from quality import Clip, open_clips
from report import Results

from sections.pages import TOP, paragraph

T = TypeVar("T")

STORE = CURVES.with_name("figures")
SCORES: dict[Tuning, str] = {"psnr": "psnr-y", "default": "vmaf"}
"""What an encode with each tuning is judged by."""


def build(*flags: str, folder: str = "") -> Path:
    """The command of a release build, in a folder of its own below Cargo's if one is named."""
    target = Path(os.environ.get("CARGO_TARGET_DIR", TOP / "target"), folder).resolve()
    if subprocess.run(["cargo", "build", "--locked", "--release", "--target-dir", target, *flags], cwd=TOP).returncode:
        raise SystemExit("r266 does not build")
    return target / "release/r266"


def current_commit() -> str:
    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words], cwd=TOP, text=True).strip()

    return git("rev-parse", "--short", "HEAD") + " with changes" * bool(git("status", "--short", "codec", "cli"))


@cache
def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha1").hexdigest()


@cache
def _cpu_info(name: str) -> str:
    found = re.search(rf"^{name}\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return found[1] if found else ""


def has_avx(kernels: str) -> bool:
    """Whether the processor runs `avx2` or `avx512`. R266_CPU only sets a limit, so r266 itself would not say."""
    needs = {"avx2": "avx2 bmi1 bmi2 fma", "avx512": "avx512f avx512bw avx512dq avx512vl avx512vbmi avx512_vnni"}
    return set(needs[kernels].split()) <= set(_cpu_info("flags").split())


def machine() -> str:
    vectors = " with AVX-512" if has_avx("avx512") else " with AVX2" * has_avx("avx2")
    return f"{len(os.sched_getaffinity(0))} cores of {_cpu_info('model name') or platform.machine()}{vectors}"


def frames(clip: Clip) -> int:
    return clip.path.stat().st_size // (sum(clip.plane_samples) * (2 if clip.depth > 8 else 1) + len(b"FRAME\n"))


def _span(values: Sequence[object]) -> str:
    return f"{values[0]}" if values[0] == values[-1] else f"{values[0]} to {values[-1]}"


@dataclass
class Run:
    r266: Path
    commit: str
    clip_folder: Path
    scratch: Path
    measures_again: bool
    conformance: Path | None = None
    traced_r266: Path | None = None
    _fresh: set[Path] = field(default_factory=set)
    """The results that this run has measured."""

    def clips(self, kind: str) -> dict[str, Clip]:
        if not (self.clip_folder / kind).is_dir():
            raise SystemExit(f"{self.clip_folder} has no folder {kind}")
        return open_clips([self.clip_folder / kind])

    def streams(self) -> Path:
        if not self.conformance:
            raise SystemExit("the conformance streams are needed: give --conformance")
        return self.conformance.resolve()

    def source_note(self, clips: dict[str, Clip] | None = None) -> str:
        """Where a block's figures come from."""
        text = f"Measured at commit {self.commit}, on {machine()}."
        if clips:
            by_size = sorted(clips.values(), key=lambda clip: clip.width * clip.height)
            sizes = _span([f"{clip.width}x{clip.height}" for clip in by_size])
            text += f" Clips: {', '.join(clips)}; {sizes}, {_span(sorted(map(frames, by_size)))} frames."
        return paragraph(text)

    def stored(self, inputs: Iterable[str | Path], measure: Callable[[], T]) -> T:
        """The result for these inputs, which JSON must hold. A file counts by its content."""
        key = [_digest(item) if isinstance(item, Path) and item.is_file() else str(item) for item in inputs]
        # Each run has a scratch folder of another name.
        key = [word.replace(str(self.scratch), "") for word in key]
        key += [machine(), os.environ.get("R266_CPU", "")]
        path = STORE / f"{hashlib.sha1(shlex.join(key).encode()).hexdigest()}.json"
        if not path.exists() or (self.measures_again and path not in self._fresh):
            result = json.dumps(measure())
            STORE.mkdir(parents=True, exist_ok=True)
            # Renamed into place, so that an interruption leaves no half of it.
            path.with_suffix(".draft").write_text(result)
            path.with_suffix(".draft").replace(path)
            self._fresh.add(path)
        return cast(T, json.loads(path.read_text()))

    def curves(self, names: Iterable[str], clips: dict[str, Clip], tuning: Tuning, live: bool = False) -> Results:
        """Four qualities of each clip, by each of the encoders that are named as in encode.py."""
        settings = argparse.Namespace(r266=str(self.r266), build=[], low_latency=live)
        # The scores that encode.py has kept of the peers hold, but it may have taken their times on a busy machine.
        bench = Bench(self.scratch, quick=False, retimes=True)
        results: Results = {name: {} for name in names}
        # The machine's speed drifts, so a time is kept only for use beside the encoders that were timed with it.
        contest: list[str | Path] = [self.r266, *results]
        # Clip by clip, so that a drift in the machine's speed falls on all encoders alike.
        for clip_name, clip in clips.items():
            for name in results:
                print(f"{clip_name}: {name}, by {SCORES[tuning]}", file=sys.stderr)
                encoder = encoders.named(name, settings)
                options = [word for level in encoder.qualities for word in encoder.options(level, tuning)]
                kept_scores = None if isinstance(encoder, R266) else CURVES
                program = Path(shutil.which(encoder.program) or encoder.program)
                results[name][clip_name] = self.stored(
                    [program, clip.path, SCORES[tuning], *options, *contest],
                    partial(bench.curve, encoder, clip, tuning, [SCORES[tuning]], kept_scores),
                )
        return results

    def output(self, *command: str | Path) -> str:
        """What a command prints that measures r266. It finds r266, and the programs beside Python, on the PATH."""
        path = os.pathsep.join([str(self.r266.parent), str(Path(sys.executable).parent), os.environ["PATH"]])

        def measure() -> str:
            done = subprocess.run(command, env=os.environ | {"PATH": path}, stdout=subprocess.PIPE, text=True)
            if done.returncode:
                raise SystemExit(f"{shlex.join(map(str, command))} failed")
            return done.stdout.strip()

        return self.stored([self.r266, Path(find_ffmpeg()), shutil.which("vvdecapp") or "", *command], measure)

    def script(self, name: str, *arguments: str | Path) -> str:
        """What another script of bench/ prints."""
        return self.output(sys.executable, TOP / "bench" / name, *arguments)

    def ffmpeg(self, *arguments: str | Path, output: str) -> Path:
        """Makes a file in the scratch folder."""
        path = self.scratch / output
        encoders.run([find_ffmpeg(), "-y", "-v", "error", *map(str, arguments), str(path)])
        return path
