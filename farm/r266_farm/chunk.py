"""A finished chunk as a file, which is the state that a job stores beside some measurements in JSON.

Version 1 is a line `r266-farm chunk 1 SHA256`, where the sum covers the rest of the file; a line of JSON with the
fields of `Chunk`; and the pictures in Annex B, without parameter sets. Every later release must read it.
"""

import contextlib
import dataclasses
import errno
import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import FarmError

SIGNATURE = b"r266-farm chunk 1 "
NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


@dataclasses.dataclass
class Chunk:
    # NAL units in hexadecimal.
    parameter_sets: list[str]
    # For each picture in coding order: its bytes, its place in the chunk's order of display, and whether it is an IDR.
    sizes: list[int]
    places: list[int]
    keyframes: list[bool]
    warnings: list[str]
    cpu_seconds: float


@contextlib.contextmanager
def naming_a_full_disk(place: Path) -> Iterator[None]:
    """The system's own message seldom says which disk it is."""
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        remedy = "make room and run the same command, which keeps the finished chunks"
        raise FarmError(f"cannot write {place}: {os.strerror(error.errno)}; {remedy}") from None


@contextlib.contextmanager
def replacing(path: Path, temporary: Path) -> Iterator[None]:
    """Gives `temporary` the name `path` once it is whole and on the disk."""
    try:
        yield
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def store(path: Path, data: bytes) -> None:
    # Two workers may have the same task, if the scheduler thinks one dead.
    temporary = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    with replacing(path, temporary):
        temporary.write_bytes(data)


def save_json(path: Path, value: object) -> None:
    store(path, json.dumps(value).encode())


def load_json(path: Path) -> Any:  # noqa: ANN401
    """None if the file is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def save(path: Path, chunk: Chunk, pictures: bytes) -> None:
    body = json.dumps(dataclasses.asdict(chunk)).encode() + b"\n" + pictures
    store(path, SIGNATURE + hashlib.sha256(body).hexdigest().encode() + b"\n" + body)


def load(path: Path) -> tuple[Chunk, bytes] | None:
    """None if the file is missing, damaged or of a later version."""
    try:
        first_line, _, body = path.read_bytes().partition(b"\n")
    except FileNotFoundError:
        return None
    if first_line != SIGNATURE + hashlib.sha256(body).hexdigest().encode():
        return None
    fields, _, pictures = body.partition(b"\n")
    return Chunk(**json.loads(fields)), pictures
