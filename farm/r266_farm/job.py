"""The stages of a job: index, scan, encode, join."""

import contextlib
import dataclasses
import fcntl
import functools
import json
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import FarmError, bitrate, captions, memory, plan, source, tracks
from .bitrate import Budget
from .chunk import replacing
from .cluster import Cluster
from .encode import R266, Order, Recipe, encode_chunk
from .join import Joiner
from .local import LocalCluster
from .memory import Claim
from .remote import Credentials, DaskCluster
from .scan import Scan, Span, scan_source, scan_span
from .timeline import Timeline, timeline
from .video import Video, describe

MUXERS = {".mp4": "mp4", ".m4v": "mp4", ".mkv": "matroska"}


@dataclass
class Job:
    source: Path
    output: Path
    folder: Path
    options: list[str]
    keep_hash: bool
    keyint: int
    min_keyint: int
    scenecut: bool
    lookahead: int | None
    # In bits a second. Chunks share the first if the second leaves room.
    bitrate: float | None
    most_bitrate: float
    scheduler: str | None
    credentials: Credentials
    memory: int | None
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
    if job.output.suffix.lower() not in MUXERS:
        raise FarmError(f"the output is MP4 or Matroska, so {job.output.name} should end in .mp4 or .mkv")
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


def stored(folder: Path) -> list[Path]:
    return [*folder.glob("*.chunk"), *folder.glob("*.statistics")]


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
            if finished or not stored(folder):
                for path in [*stored(folder), *folder.glob("*.partial"), folder / "lock"]:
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


def connect(job: Job) -> Cluster:
    if job.scheduler:
        return DaskCluster(job.scheduler, job.credentials, job.quiet)
    return LocalCluster(job.workers, job.quiet)


def claim_memory(job: Job, cluster: Cluster, video: Video, parts: list[plan.Part]) -> Claim:
    need = memory.encoder_bytes(video, job.lookahead, max(part.length for part in parts), job.threads)
    claim = Claim(need, cluster.memory_budgets(), job.memory)
    if not job.scheduler and (room := max(claim.budget(None) // need, 1)) < min(job.workers, len(parts)):
        cluster.say(f"an encoder takes about {memory.describe(need)}, so there is room for {room} at once")
    return claim


def order_chunks(
    job: Job, cluster: Cluster, recipe: Recipe, parts: list[plan.Part], scan: Scan, times: Timeline
) -> tuple[list[Order], float]:
    """Also gives the CPU seconds of a first pass."""
    if job.bitrate is None or job.bitrate >= job.most_bitrate:
        return [Order(part) for part in parts], 0.0
    seconds = (times.times[-1] - times.times[0]) / times.ticks_per_second
    caption_bits = 8 * sum(len(captions.units(triplets)) for triplets in scan.captions)
    return bitrate.share(
        cluster, recipe, parts, Budget(job.bitrate - caption_bits / seconds, job.most_bitrate, seconds)
    )


def run(job: Job) -> None:
    began = time.monotonic()
    check_paths(job)
    version, video, muxer = R266().version(), describe(job.source), MUXERS[job.output.suffix.lower()]
    seconds: dict[str, float] = {}
    with work_folder(job.folder):
        with timed("index", seconds):
            index, others = source.read_index(job.source), tracks.plan(job.source, muxer)
            warn([*video.warnings, *others.warnings])
            settings = job.options, job.keep_hash, job.threads, Claim(0, {}, None)
            recipe = Recipe(job.source, job.folder, index.digest, video, version, *settings)
            joiner = Joiner(recipe, muxer, others.codecs)
            joiner.rehearse(recipe.check_options())
        with contextlib.closing(connect(job)) as cluster, timed("plan", seconds):
            scan = scan_on(cluster, job.source, index)
            times = timeline(index, scan.pictures, video.rate)
            cuts = scan.cuts() if job.scenecut else []
            starts = plan.chunk_starts(len(scan.pictures), cuts, job.keyint, job.min_keyint)
            parts = plan.parts(scan, index.entries, starts)
            recipe = dataclasses.replace(recipe, claim=claim_memory(job, cluster, video, parts))
            orders, seconds["first_pass"] = order_chunks(job, cluster, recipe, parts, scan, times)
            task, sizes = functools.partial(encode_chunk, recipe), [part.length for part in parts]
            results = {order.part.first: result for order, result in cluster.run("encoding", task, orders, sizes)}
        chunks, reused = [results[start][0] for start in starts], [results[start][1] for start in starts]
        warn([warning for chunk in chunks for warning in chunk.warnings])
        partial = job.output.with_name(f".{job.output.name}.partial")
        with replacing(job.output, partial), timed("join", seconds):
            warn(joiner.join(partial, orders, chunks, times, scan.captions))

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
