"""A worker's task: encodes one chunk with the r266 command, checks it and stores it."""

import contextlib
import hashlib
import itertools
import json
import os
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from . import FarmError, chunk, source
from .chunk import Chunk
from .hrd import LENGTH_BYTES
from .memory import Claim, admitted
from .plan import Part
from .remote import own_host
from .video import Video, y4m

START_CODE = b"\0\0\1"
SPS, PPS, SUFFIX_SEI = 15, 16, 24
# The second pass learns by how much its own preset differs.
FIRST_PASS_PRESET = "--preset=ultrafast"
RATE_OPTIONS = ("--bitrate=", "--vbv-maxrate=", "--vbv-bufsize=", "--hrd=")


def nal_type(unit: bytes) -> int:
    return unit[1] >> 3


class R266:
    """Runs the command that is on the PATH, and adds up its CPU time and its warnings."""

    def __init__(self) -> None:
        self.cpu_seconds = 0.0
        self.warnings: list[str] = []

    def run(self, arguments: list[str], feed: Iterable[bytes] = ()) -> bytes:
        # Files without a name cannot block the command as full pipes would, and a killed worker leaves nothing behind.
        with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
            try:
                process = subprocess.Popen(["r266", *arguments], stdin=subprocess.PIPE, stdout=output, stderr=errors)
            except FileNotFoundError:
                raise FarmError(f"the r266 command is not on the PATH of {os.uname().nodename}") from None
            assert process.stdin
            try:
                # If the command stops reading, its own message gives the cause.
                with contextlib.suppress(BrokenPipeError), process.stdin:
                    process.stdin.writelines(feed)
            except BaseException:
                process.kill()
                process.wait()
                raise
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            self.cpu_seconds += usage.ru_utime + usage.ru_stime
            errors.seek(0)
            messages = errors.read().decode(errors="replace").strip()
            if process.returncode:
                raise FarmError(messages or f"r266 {arguments[0]} ended with status {process.returncode}")
            self.warnings += [line.removeprefix("r266: ").removeprefix("warning: ") for line in messages.splitlines()]
            output.seek(0)
            return output.read()

    def version(self) -> str:
        return self.run(["--version"]).decode().strip()


class Order(NamedTuple):
    """What one chunk is made of."""

    part: Part
    # They come after those of the job.
    options: Sequence[str] = ()
    # Of its first pass, if it has had one.
    statistics: str | None = None


@dataclass(frozen=True)
class Recipe:
    """What the chunks of a job share."""

    source: Path
    folder: Path
    digest: str
    video: Video
    version: str
    options: list[str]
    keep_hash: bool
    threads: int
    claim: Claim

    def arguments(self) -> list[str]:
        return [*self.video.flags, *self.options]

    def keeps(self, unit: bytes) -> bool:
        """Whether a NAL unit is stored with its picture."""
        return nal_type(unit) not in (SPS, PPS) and (self.keep_hash or nal_type(unit) != SUFFIX_SEI)

    def check_options(self, more: Sequence[str] = ()) -> bytes:
        """Tries them on one small picture, so that a mistake shows before any work is done. Returns its stream."""
        small = self.video.uncropped()._replace(width=16, height=16)
        black = av.VideoFrame.from_ndarray(np.zeros((16, 16), np.uint8), "gray")
        return R266().run(["encode", "-", "-o", "-", "--quiet", *self.arguments(), *more], y4m(small, [black]))

    def path(self, order: Order) -> Path:
        """The name covers all that a chunk depends on. Changing it would make later releases redo stored chunks."""
        pictures = [picture for stretch in order.part.stretches for picture in stretch.pictures]
        arguments = [*self.arguments(), *order.options]
        causes = [self.digest, self.version, self.video.y4m_header(), arguments, self.keep_hash, pictures]
        causes += [self.video.crop] if any(self.video.crop) else []
        name = hashlib.sha256(json.dumps(causes).encode()).hexdigest()[:32]
        return self.folder / f"{order.part.first:08}-{name}.chunk"

    def encode(self, r266: R266, part: Part, arguments: list[str]) -> bytes:
        """On a worker, once its machine has the memory."""
        if not self.folder.is_dir():
            raise FarmError(f"{os.uname().nodename} does not see {self.folder}; workers need shared storage")
        if (version := r266.version()) != self.version:
            raise FarmError(f"{os.uname().nodename} has {version}, but the job uses {self.version}")
        frames = itertools.chain.from_iterable(source.read(self.source, stretch) for stretch in part.stretches)
        command = ["encode", "-", "-o", "-", "--quiet", f"--threads={self.threads}", "--hash"]
        # Unless video starts at zero, FFmpeg's MP4 muxer cuts off what is shown before the first packet.
        command += ["--tools=radl=off", *arguments]
        with admitted(self.claim, own_host()):
            return r266.run(command, y4m(self.video, frames))


class FirstPass(NamedTuple):
    statistics: str
    # The bits that the encoder counts and the output does not have: hashes, and repeated parameter sets.
    stripped_bits: int


def split_units(data: bytes) -> list[bytes]:
    return [unit.rstrip(b"\0") for unit in data.split(START_CODE)[1:]]


def first_pass(recipe: Recipe, quality: int, part: Part) -> tuple[FirstPass, float]:
    """Codes a chunk at a constant quality. Also gives the CPU seconds."""
    began, r266 = time.thread_time(), R266()
    options = [FIRST_PASS_PRESET, f"--crf={quality}", "--pass=1"]
    path = recipe.path(Order(part, options)).with_suffix(".statistics")
    if not path.exists():
        unlimited = [it for it in recipe.arguments() if not it.startswith(RATE_OPTIONS)]
        temporary = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        with chunk.replacing(path, temporary):
            stream = recipe.encode(r266, part, [*unlimited, *options, f"--stats={temporary}"])
            kept = sum(LENGTH_BYTES + len(unit) for unit in split_units(stream) if recipe.keeps(unit))
            temporary.write_text(json.dumps(FirstPass(temporary.read_text(), 8 * (len(stream) - kept))))
    return FirstPass(*json.loads(path.read_text())), r266.cpu_seconds + time.thread_time() - began


def check(r266: R266, stream: bytes, length: int, threads: str) -> list[dict[str, Any]]:
    """Decodes a chunk against the encoder's hash of each picture, and lists the pictures."""
    r266.run(["decode", "-", "--quiet", "--check-hash", threads], [stream])
    listing: list[dict[str, Any]] = json.loads(r266.run(["info", "-", "--json"], [stream]))["pictures"]
    if len(listing) != length or {picture["output_index"] for picture in listing} != set(range(length)):
        raise FarmError(f"it does not show each of its {length} pictures once")
    return listing


def encode_chunk(recipe: Recipe, order: Order) -> tuple[Chunk, bool]:
    """Also says whether the chunk was already there."""
    if stored := chunk.load(recipe.path(order)):
        return stored[0], True
    began, r266, threads, part = time.thread_time(), R266(), f"--threads={recipe.threads}", order.part
    with tempfile.NamedTemporaryFile("w") as file:
        print(order.statistics or "", end="", file=file, flush=True)
        second_pass = ["--pass=2", f"--stats={file.name}"] if order.statistics else []
        # A chunk's own bitrate stands in for the job's quality.
        has_bitrate = any(it.startswith("--bitrate=") for it in order.options)
        common = [it for it in recipe.arguments() if not (has_bitrate and it.startswith("--crf="))]
        stream = recipe.encode(r266, part, [*common, *order.options, *second_pass])

    try:
        listing = check(r266, stream, part.length, threads)
    except FarmError as error:
        raise FarmError(f"the chunk from picture {part.first} fails its check: {error}") from None

    parameter_sets, pictures = set(), []
    for picture in listing:
        data = stream[picture["offset"] : picture["offset"] + picture["bytes"]]
        units = split_units(data)
        parameter_sets |= {unit.hex() for unit in units if nal_type(unit) in (SPS, PPS)}
        pictures.append(b"".join(START_CODE + unit for unit in units if recipe.keeps(unit)))
    result = Chunk(
        parameter_sets=sorted(parameter_sets),
        sizes=[len(picture) for picture in pictures],
        places=[picture["output_index"] for picture in listing],
        keyframes=[picture["keyframe"] for picture in listing],
        warnings=r266.warnings,
        cpu_seconds=r266.cpu_seconds + time.thread_time() - began,
    )
    chunk.save(recipe.path(order), result, b"".join(pictures))
    return result, False


def encode_if_it_fits(recipe: Recipe, order: Order) -> tuple[Chunk, bool] | None:
    """None if the chunk overruns its buffer even at the lowest quality."""
    try:
        return encode_chunk(recipe, order)
    except FarmError as error:
        if "overran --vbv-maxrate" in str(error):
            return None
        raise
