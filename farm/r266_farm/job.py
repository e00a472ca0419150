"""The stages of a job: index, scan, encode, join."""

import contextlib
import dataclasses
import fcntl
import functools
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import av

from . import FarmError, bitrate, captions, lossless, memory, plan, reports, source, tracks, truncation
from .bitrate import Budget
from .cap import Cap, Keeper
from .chunk import Chunk, replacing
from .cluster import Cluster
from .encode import R266, Order, Recipe, encode_chunk, encode_if_it_fits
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
    # What is to hold across chunks.
    cap: Cap | None
    lossless: bool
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


def describe_source(job: Job) -> Video:
    try:
        video = describe(job.source)
    except (FarmError, av.FFmpegError):
        if truncation.is_cut_early(job.source):
            raise FarmError(f"cannot read {job.source}: it is cut off before its index or first picture") from None
        raise
    if job.lossless:
        lossless.check_first(video)
    return video


def prepare(job: Job, version: str, video: Video) -> tuple[source.Index, Recipe, Joiner]:
    """Reads the source without decoding it, and warns of all that will be missing."""
    muxer = MUXERS[job.output.suffix.lower()]
    others = tracks.plan(job.source, muxer, job.lossless)
    warn([*video.warnings, *others.warnings])
    with reports.logged() as log:
        index = source.read_index(job.source)
        settings = job.options, job.keep_hash, job.threads, Claim(0, {}, None)
        recipe = Recipe(job.source, job.folder, index.digest, video, version, *settings)
        joiner = Joiner(recipe, muxer, others.codecs)
        joiner.rehearse(recipe.check_options())
    warn([f"stream {late} begins in the middle of the source, and is left out" for late in index.late_streams])
    warn(truncation.warnings(job.source, index, log))
    return index, recipe, joiner


def scan_on(cluster: Cluster, path: Path, index: source.Index) -> Scan:
    def run(spans: list[Span]) -> Iterator[tuple[Span, Scan]]:
        sizes = [(span.end or len(index.times)) - span.start.number for span in spans]
        return cluster.run("scanning", functools.partial(scan_span, path), spans, sizes)

    scan = scan_source(index.entries, run)
    if scan.damaged:
        warn([f"the source is damaged, first at packet {min(scan.damaged)}; the pictures that it gives are kept"])
    return scan


def check_layouts(job: Job, scan: Scan) -> None:
    if job.lossless:
        return lossless.check_all(scan)
    names = [str(layout) for layout in dict.fromkeys(scan.layouts)]
    warn([f"pictures of {name} are converted to {names[0]}, as the first is" for name in names if name != names[0]])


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


class Encodes:
    """Has the workers encode chunks, and remembers which they found stored and what the others took."""

    def __init__(self, cluster: Cluster, recipe: Recipe) -> None:
        self.cluster, self.recipe = cluster, recipe
        self.reused: dict[int, bool] = {}
        self.cpu_seconds = 0.0

    def run(
        self, title: str, task: Callable[[Recipe, Order], tuple[Chunk, bool] | None], orders: list[Order]
    ) -> dict[int, Chunk]:
        """By their first picture."""
        chunks, sizes = {}, [order.part.length for order in orders]
        for order, result in self.cluster.run(title, functools.partial(task, self.recipe), orders, sizes):
            if result:
                chunks[order.part.first], self.reused[order.part.first] = result
                self.cpu_seconds += result[0].cpu_seconds
        return chunks


def run(job: Job) -> None:
    began = time.monotonic()
    check_paths(job)
    version, video = R266().version(), describe_source(job)
    seconds: dict[str, float] = {}
    with work_folder(job.folder):
        with timed("index", seconds):
            index, recipe, joiner = prepare(job, version, video)
        with contextlib.closing(connect(job)) as cluster, timed("plan", seconds):
            scan = scan_on(cluster, job.source, index)
            check_layouts(job, scan)
            times = timeline(index, scan.pictures, video.rate)
            cuts = scan.cuts() if job.scenecut else []
            starts = plan.chunk_starts(len(scan.pictures), cuts, job.keyint, job.min_keyint)
            parts = plan.parts(scan, index.entries, starts)
            recipe = dataclasses.replace(recipe, claim=claim_memory(job, cluster, video, parts))
            orders, seconds["first_pass"] = order_chunks(job, cluster, recipe, parts, scan, times)
            encodes, overrun = Encodes(cluster, recipe), None
            chunks = [chunk for _, chunk in sorted(encodes.run("encoding", encode_chunk, orders).items())]
            if job.cap:
                again = functools.partial(encodes.run, "keeping the cap", encode_if_it_fits)
                orders, chunks, overrun = Keeper(job.cap, recipe, times, scan.captions).keep(orders, chunks, again)
                seconds["replaced_chunks"] = encodes.cpu_seconds - sum(chunk.cpu_seconds for chunk in chunks)
        reused = [encodes.reused[start] for start in starts]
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
    if overrun is not None:
        raise FarmError(
            f"the output is whole, but the chunk from picture {overrun} overruns --vbv-maxrate and --vbv-bufsize; "
            "raise them, --keyint or --qp-max"
        )
