"""The stages of a job: index, scan, encode, join."""

import contextlib
import dataclasses
import functools
import math
import time
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av

from . import (
    FarmError,
    console,
    folder,
    ladder,
    lossless,
    memory,
    plan,
    quality,
    report,
    reports,
    size,
    source,
    truncation,
    vmaf,
)
from .chunk import naming_a_full_disk
from .cluster import Cluster
from .command import R266
from .console import warn
from .local import LocalCluster
from .memory import Claim
from .output import MUXERS, File, Output, Programme
from .recipe import Recipe
from .remote import DaskCluster
from .rendition import Coder
from .request import Job, Rates
from .rounds import Rounds
from .scan import Scan, Span, scan_source, scan_span
from .stream import FORMATS, Stream, poster_path
from .timeline import Timeline, timeline
from .video import Video, describe

DEFAULT_KEYINT = 256
DEFAULT_SEGMENT_SECONDS = Fraction(4)


def is_stream(job: Job) -> bool:
    return job.output.suffix.lower() in FORMATS


def check_paths(job: Job) -> None:
    if job.source.exists() and not job.source.is_file():
        raise FarmError(f"{job.source} is not a file in which workers can seek")
    if job.output.suffix.lower() not in MUXERS and not is_stream(job):
        raise FarmError(
            f"the output is MP4, Matroska, HLS or DASH, so {job.output.name} should end in .mp4, .mkv, .m3u8 or .mpd"
        )
    outputs = [job.output, poster_path(job.output)] if is_stream(job) else [job.output]
    for path in filter(None, [*outputs, job.report]):
        is_made = is_stream(job) and path.parent in job.output.parents and not path.parent.exists()
        if not path.parent.is_dir() and not is_made:
            raise FarmError(f"there is no folder {path.parent}")
        if path.exists() and not path.is_file():
            raise FarmError(f"{path} is there and is not a file")
        if path.exists() and job.source.exists() and path.samefile(job.source):
            raise FarmError(f"{path} is the source")
    if job.report in outputs:
        raise FarmError("the report and the output are one file")


@contextlib.contextmanager
def timed(stage: str, seconds: dict[str, float]) -> Iterator[None]:
    began = time.thread_time()
    yield
    seconds[stage] = time.thread_time() - began


def describe_source(job: Job) -> Video:
    try:
        video = describe(job.source)
    except (FarmError, av.FFmpegError) as error:
        if truncation.is_cut_early(job.source):
            raise FarmError(f"cannot read {job.source}: it is cut off before its index or first picture") from None
        if isinstance(error, av.FFmpegError):
            raise FarmError(f"cannot read {job.source}: {error.strerror}") from None
        raise
    if job.lossless:
        lossless.check_first(video)
    return video


def in_pictures(seconds: Fraction, video: Video) -> int:
    return max(round(seconds * video.rate), 1)


def make_recipes(job: Job, common: Recipe, sides: list[int], has_marked_fields: bool) -> list[tuple[Recipe, Rates]]:
    """Of each rendition, the largest first. A file has one, which is the source as it is."""
    if not sides:
        return [(common, job.rates)]
    deinterlacers = ladder.deinterlacing(common.video, has_marked_fields)
    renditions, recipes = [ladder.rendition(common.video, side, deinterlacers) for side in sides], []
    for video, scaling in renditions:
        rates = job.rates.scaled(ladder.rate_share(video, renditions[0][0]))
        options = [rates.applied(option) for option in common.options]
        recipes.append((dataclasses.replace(common, video=video, scaling=scaling, options=options), rates))
    return recipes


def prepare(job: Job, version: str, video: Video, sides: list[int]) -> tuple[source.Index, Recipe, Output]:
    """Reads the source without decoding it, and warns of all that will be missing."""
    output = Stream(job.output, job.source) if is_stream(job) else File(job.output, job.source, job.lossless)
    warn([*video.warnings, *(ladder.warnings(video) if sides else []), *output.warnings])
    keyint = [f"--keyint={in_pictures(job.keyint_seconds, video)}"] if job.keyint_seconds else []
    with reports.logged() as log:
        index = source.read_index(job.source)
        settings = [*job.options, *keyint], job.keep_hash, job.threads, Claim(0, {}, None), job.target_vmaf is not None
        common = Recipe(job.source, job.folder, index.digest, video, None, version, *settings)
        recipes = [recipe for recipe, _ in make_recipes(job, common, sides, False)]
        output.rehearse(recipes[0], recipes[0].check_options())
    if common.is_scored:
        vmaf.check(recipes[-1].video)
    warn([f"stream {late} begins in the middle of the source, and is left out" for late in index.late_streams])
    warn(truncation.warnings(job.source, index, log))
    return index, common, output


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


def plan_starts(job: Job, video: Video, scan: Scan, times: Timeline) -> tuple[list[int], list[int]]:
    """Of the chunks, and of the segments of a stream."""
    forced = plan.pictures_at(times, job.keyframes)
    if len(scan.pictures) in forced:
        warn([f"the video ends at {times.seconds():.3f} s; later --keyframes are left out"])
    keyint = in_pictures(job.keyint_seconds, video) if job.keyint_seconds else job.keyint
    if is_stream(job):
        length = in_pictures(job.segment_seconds or DEFAULT_SEGMENT_SECONDS, video)
        if keyint and not job.segment_seconds:
            length = keyint * math.ceil(plan.SHORTEST_SHOT / keyint)
        forced = plan.every(times, video.rate, length, forced)
    shortest = plan.SHORTEST if job.target_vmaf is None else plan.SHORTEST_SHOT
    rule = plan.Keyframes(
        DEFAULT_KEYINT if keyint is None else keyint, job.min_keyint, bool(job.keyint_seconds), shortest
    )
    return rule.starts(times, video.rate, scan.cuts() if job.scenecut else [], forced), forced


def with_claims(job: Job, cluster: Cluster, recipes: list[Recipe], parts: list[plan.Part]) -> list[Recipe]:
    longest, claim = max(part.length for part in parts), Claim(0, cluster.memory_budgets(), job.memory)
    needs = [
        memory.encoder_bytes(it.video, job.lookahead, longest, job.threads)
        + it.is_scored * vmaf.reference_bytes(it.video)
        for it in recipes
    ]
    if not job.scheduler and (room := max(claim.budget(None) // sum(needs), 1)) < min(job.workers, len(parts)):
        cluster.say(f"a chunk takes about {memory.describe(sum(needs))}, so there is room for {room} at once")
    return [dataclasses.replace(it, claim=claim._replace(need=need)) for it, need in zip(recipes, needs, strict=True)]


def code(
    job: Job, rounds: Rounds, index: source.Index, common: Recipe, sides: list[int], output: Output
) -> tuple[Programme, list[Coder]]:
    scan = scan_on(rounds.cluster, job.source, index)
    check_layouts(job, scan)
    times = timeline(index, scan.pictures, common.video.rate)
    starts, segment_starts = plan_starts(job, common.video, scan, times)
    is_deinterlaced = bool(sides and ladder.deinterlacing(common.video, scan.has_marked_fields))
    cutter = plan.Cutter(scan, index.entries, margin=int(is_deinterlaced))
    parts, renditions = cutter.parts(starts), make_recipes(job, common, sides, scan.has_marked_fields)
    recipes = with_claims(job, rounds.cluster, [recipe for recipe, _ in renditions], parts)
    coders = [Coder(job, it, rates, times, scan.captions) for it, (_, rates) in zip(recipes, renditions, strict=True)]
    shares = size.bitrates(job.target_size, output, coders) if job.target_size else [None] * len(coders)
    chunks = rounds.run([coder.code(parts, share) for coder, share in zip(coders, shares, strict=True)])
    return Programme(recipes, chunks, scan, times, segment_starts, cutter.part), coders


def judge(job: Job, coders: list[Coder], written: int) -> None:
    """The limits that the output was to keep."""
    if (overrun := next((it.overrun for it in coders if it.overrun is not None), None)) is not None:
        raise FarmError(
            f"the output is whole, but the chunk from picture {overrun} overruns --vbv-maxrate and --vbv-bufsize; "
            "raise them, --keyint or --qp-max"
        )
    if job.target_size and written > job.target_size:
        raise FarmError(f"the output is whole, but its {written} bytes are the least that it could be brought to")
    if job.target_size and written < size.LEAST * job.target_size:
        warn([f"the output has only {written} bytes; the video needs no more, or --vbv-maxrate allows no more"])


def run(job: Job) -> None:
    began = time.monotonic()
    check_paths(job)
    version, video = R266().version(), describe_source(job)
    sides, left_out = ladder.choose_sides(video, job.ladder) if is_stream(job) else ([], [])
    warn(left_out)
    seconds: dict[str, float] = {}
    with contextlib.ExitStack() as stack:
        with naming_a_full_disk(job.output.parent):
            stack.enter_context(folder.made(job.output.parent))
        with naming_a_full_disk(job.folder):
            stack.enter_context(folder.held(job.folder))
        with timed("index", seconds):
            index, common, output = prepare(job, version, video, sides)
        stack.callback(output.discard)
        with contextlib.closing(connect(job)) as cluster:
            rounds = Rounds(cluster)
            with timed("plan", seconds):
                programme, coders = code(job, rounds, index, common, sides, output)
            with timed("join", seconds), naming_a_full_disk(job.output):
                if job.target_size:
                    programme, written = size.stage(job.target_size, output, programme, coders, rounds)
                else:
                    written = output.stage(programme)
                output.publish()
        warn(warning for chunks in programme.chunks for made in chunks for warning in made.header.warnings)
        warn(output.late_warnings)
        if job.target_vmaf is not None:
            everything = [made for chunks in programme.chunks for made in chunks]
            warn(quality.warnings(everything, job.target_vmaf, job.rates.most < math.inf))
        if job.report:
            with naming_a_full_disk(job.report):
                report.write(job.report, output, programme, rounds, seconds)

    judge(job, coders, written)
    if console.prints_json or not job.quiet:
        pictures, reused = len(programme.scan.pictures), report.reused(rounds, programme)
        renditions = f" of {', '.join(f'{side}p' for side in sides)}" if sides else ""
        took, chunks = time.monotonic() - began, f"{len(reused)} chunks ({sum(reused)} reused){renditions}"
        line = f"{pictures} pictures in {chunks}, {written} bytes, {took:.1f} s"
        console.tell("done", line, pictures=pictures, bytes=written, seconds=round(took, 2))
