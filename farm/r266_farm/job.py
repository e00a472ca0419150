"""The stages of a job: index, scan, encode, join."""

import contextlib
import fcntl
import functools
import json
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import FarmError, plan, source
from .chunk import replacing
from .cluster import Cluster, connect
from .encode import R266, Recipe, encode_chunk
from .join import join
from .scan import Scan, Span, scan_source, scan_span
from .timeline import timeline
from .video import describe


@dataclass
class Job:
    source: Path
    output: Path
    folder: Path
    options: list[str]
    keep_hash: bool
    keyint: int
    scenecut: bool
    scheduler: str | None
    workers: int
    threads: int
    report: Path | None
    quiet: bool


def warn(warnings: list[str]) -> None:
    for warning in dict.fromkeys(warnings):
        print(f"r266-farm: warning: {warning}", file=sys.stderr)


def check_paths(job: Job) -> None:
    if job.source.exists() and not job.source.is_file():
        raise FarmError(f"{job.source} is not a file in which workers can seek")
    if job.output.suffix.lower() not in (".mp4", ".m4v"):
        raise FarmError(f"the output is MP4, so {job.output.name} should end in .mp4")
    for path in filter(None, [job.output, job.report]):
        if not path.parent.is_dir():
            raise FarmError(f"there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise FarmError(f"{path} is there and is not a file")
        if path.exists() and job.source.exists() and path.samefile(job.source):
            raise FarmError(f"{path} is the source")
    if job.report == job.output:
        raise FarmError("the report and the output are one file")


def remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def work_folder(folder: Path) -> Iterator[None]:
    """Holds the folder for one job, and removes it unless there are chunks to resume from."""
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        stack.callback(remove_if_empty, folder)
        lock = stack.enter_context((folder / "lock").open("w"))
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FarmError(f"another job is using {folder}") from None
        finished = False
        try:
            yield
            finished = True
        finally:
            if finished or not any(folder.glob("*.chunk")):
                for path in [*folder.glob("*.chunk"), *folder.glob("*.partial"), folder / "lock"]:
                    path.unlink(missing_ok=True)


@contextlib.contextmanager
def timed(stage: str, seconds: dict[str, float]) -> Iterator[None]:
    began = time.thread_time()
    yield
    seconds[stage] = time.thread_time() - began


def scan_on(cluster: Cluster, path: Path, index: source.Index) -> Scan:
    def run(spans: list[Span]) -> Iterator[tuple[Span, Scan]]:
        sizes = [(span.end or len(index.times)) - span.start.number for span in spans]
        return cluster.run("scanning", functools.partial(scan_span, path), spans, sizes)

    scan = scan_source(index.entries, run)
    if scan.damaged:
        warn([f"the source is damaged, first at packet {min(scan.damaged)}; the pictures that it gives are kept"])
    return scan


def run(job: Job) -> None:
    began = time.monotonic()
    check_paths(job)
    version, video = R266().version(), describe(job.source)
    warn(video.warnings)
    seconds: dict[str, float] = {}
    with work_folder(job.folder):
        with timed("index", seconds):
            index = source.read_index(job.source)
        recipe = Recipe(job.source, job.folder, index.digest, video, version, job.options, job.keep_hash, job.threads)
        recipe.check_options()
        with connect(job.scheduler, job.workers, job.quiet) as cluster, timed("plan", seconds):
            scan = scan_on(cluster, job.source, index)
            times = timeline(index, scan.pictures, video.rate)
            starts = plan.chunk_starts(len(scan.pictures), scan.cuts() if job.scenecut else [], job.keyint)
            parts = plan.parts(scan, index.entries, starts)
            task, sizes = functools.partial(encode_chunk, recipe), [part.length for part in parts]
            results = {part.first: result for part, result in cluster.run("encoding", task, parts, sizes)}
        chunks, reused = [results[start][0] for start in starts], [results[start][1] for start in starts]
        warn([warning for chunk in chunks for warning in chunk.warnings])
        partial = job.output.with_name(f".{job.output.name}.partial")
        with replacing(job.output, partial), timed("join", seconds):
            warn(join(partial, recipe, parts, chunks, times))

    if job.report:
        rows = [
            {"first": part.first, "pictures": part.length, "cpu_seconds": chunk.cpu_seconds, "reused": old}
            for part, chunk, old in zip(parts, chunks, reused, strict=True)
        ]
        stages = {**seconds, "scan": scan.cpu_seconds}
        job.report.write_text(json.dumps({"version": 1, "cpu_seconds": stages, "chunks": rows}, indent=1) + "\n")
    cluster.say(
        f"{len(scan.pictures)} pictures in {len(parts)} chunks ({sum(reused)} reused), "
        f"{job.output.stat().st_size} bytes, {time.monotonic() - began:.1f} s"
    )
