"""Runs the farm and the judge."""

import contextlib
import io
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import distributed
from r266_farm import cli, job

PROGRAMS = Path(sys.executable).parent
SIZE = "s=128x96:r=25"
SCENES = (
    f"testsrc2={SIZE}:d=1.6[a];mandelbrot={SIZE},trim=end_frame=35[b];smptebars={SIZE}:d=1.8,scroll=h=0.01[c];"
    f"testsrc2={SIZE}:d=1.6,negate[d];[a][b][c][d]concat=n=4,format=yuv420p"
)
CUTS, PICTURES = [0, 40, 75, 120], 160


def ffmpeg(words: str, *more: str | Path) -> bytes:
    return run_ffmpeg([*words.split(), *more]).stdout


def run_ffmpeg(arguments: list[str | Path], level: str = "error") -> subprocess.CompletedProcess[bytes]:
    command = [os.environ["R266_FFMPEG"], "-nostdin", "-y", "-v", level, *arguments]
    result = subprocess.run(command, capture_output=True, timeout=600)
    assert result.returncode == 0 and (level != "error" or not result.stderr), result.stderr.decode()
    return result


class Row(NamedTuple):
    time: Fraction
    checksum: str
    keyframe: bool
    size: int


def listing(path: Path | str, words: str, before: str = "") -> list[Row]:
    """FFmpeg's pictures or packets."""
    arguments = [*before.split(), "-copyts", "-i", path, *words.split(), "-f", "framecrc", "-"]
    lines = run_ffmpeg(arguments).stdout.decode().splitlines()
    unit = next(Fraction(line.split()[-1]) for line in lines if line.startswith("#tb"))
    rows = [line.split(", ") for line in lines if not line.startswith("#")]
    return [Row(int(row[2]) * unit, row[5], "F=0x0" not in row, int(row[4])) for row in rows]


def pictures(path: Path, before: str = "") -> list[Row]:
    return listing(path, "-map 0:v -fps_mode passthrough -enc_time_base demux", before)


@contextlib.contextmanager
def dask_cluster(
    folder: Path, flags: list[str], workers: int, environment: dict[str, str], worker_flags: Sequence[str] = ()
) -> Iterator[str]:
    """A real scheduler and its workers on the loopback address."""
    file = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", "0"], ["worker", "--nworkers", str(workers), "--nthreads", "1", *worker_flags]]
    processes = [
        subprocess.Popen([PROGRAMS / "dask", *it, *common, *flags], cwd=folder, env=environment, start_new_session=True)
        for it in commands
    ]
    try:
        deadline = time.monotonic() + 300
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline and processes[0].poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"]
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@dataclass
class Farm:
    scheduler: str
    # The folder of the workers' stand-in for r266.
    controls: Path

    def environment(self) -> dict[str, str]:
        """With the stand-in."""
        return os.environ | {"PATH": f"{self.controls}:{os.environ['PATH']}"}

    def command(self, *arguments: str | Path) -> list[str | Path]:
        return [PROGRAMS / "r266-farm", "--scheduler", self.scheduler, "--preset", "ultrafast", *arguments]

    def run(self, *arguments: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:  # noqa: ANN401
        return subprocess.run(self.command(*arguments), capture_output=True, text=True, timeout=600, **options)

    def encode(self, source: Path, output: Path, *options: str) -> str:
        """In this process, which saves starting one. Gives what it prints."""
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            job.run(cli.parse([str(word) for word in self.command(source, "-o", output, *options)[1:]]))
        return printed.getvalue()

    def succeeds(self, *arguments: str | Path) -> str:
        result = self.run(*arguments)
        assert result.returncode == 0, result.stderr
        return result.stderr

    def fails_with(self, cause: str, *arguments: str | Path, **options: Any) -> None:  # noqa: ANN401
        result = self.run(*arguments, **options)
        assert result.returncode in (1, 2) and cause in result.stderr and "Traceback" not in result.stderr, result

    def encodes(self) -> int:
        return len((self.controls / "encodes").read_text())

    def wait_until_no_task_is_wanted(self) -> None:
        with distributed.Client(self.scheduler) as client:
            deadline = time.monotonic() + 300
            while any(client.processing().values()):
                assert time.monotonic() < deadline
                time.sleep(0.05)
