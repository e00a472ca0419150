"""Admits encoders to a machine by the memory that they take. Dask counts only that of its own processes."""

import contextlib
import fcntl
import hashlib
import math
import os
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import psutil
from distributed.system import MEMORY_LIMIT

from . import FarmError
from .video import Video

MEGABYTE = 1 << 20
# Memory is handed out in such pieces, each a locked file.
TOKEN_BYTES = 128 * MEGABYTE
# The rest is for the system and the workers themselves.
USABLE_SHARE = 0.85

# What an encoder and the decoder of its source take: at any size, and for each sample, with no lookahead and for each
# picture of it. They are measured peaks with a tenth to spare.
FIXED_BYTES, SAMPLE_BYTES, WAITING_SAMPLE_BYTES = 100 * MEGABYTE, 60, 2.9
# The most pictures that the encoder holds back, with chroma of half the height and with more.
LOOKAHEADS = 83, 51
# From so many pixels on, the encoder's default lookahead is shorter.
LARGE_LOOKAHEADS = (6_000_000, 32), (1_500_000, 43)
# The encoder codes two pictures at once for each thread. Those beyond the first eight take so much for each sample.
COVERED_FLIGHTS, FLIGHT_SAMPLE_BYTES = 8, 10
MOST_FLIGHTS, MOST_PIXELS_IN_FLIGHT = 64, 1 << 27


class Claim(NamedTuple):
    """The bytes that a task needs, and those that the hosts have for all tasks where that is less than they own."""

    need: int
    budgets: dict[str, int]
    common_budget: int | None

    def budget(self, host: str | None) -> int:
        limits = [int(USABLE_SHARE * MEMORY_LIMIT), self.common_budget or self.budgets.get(host or "")]
        return min(limit for limit in limits if limit)


def encoder_bytes(video: Video, lookahead: int | None, pictures: int, threads: int) -> int:
    """For a chunk of so many pictures."""
    samples = video.samples_a_pixel() * video.width * video.height
    longest = LOOKAHEADS[video.samples_a_pixel() > 1.5]
    usual = next((short for least, short in LARGE_LOOKAHEADS if video.width * video.height >= least), longest)
    waiting = min(usual if lookahead is None else lookahead, longest, pictures)
    flights = min(2 * threads, MOST_FLIGHTS, MOST_PIXELS_IN_FLIGHT // (video.width * video.height), pictures)
    further = max(flights - COVERED_FLIGHTS, 0)
    return int(FIXED_BYTES + samples * (SAMPLE_BYTES + waiting * WAITING_SAMPLE_BYTES + further * FLIGHT_SAMPLE_BYTES))


def describe(size: int) -> str:
    return f"{size / 1e9:.2f} GB"


def token_folder() -> Path:
    """One for all jobs of this user that share a limit: the machine's, or a control group's."""
    is_confined = psutil.virtual_memory().total > MEMORY_LIMIT and Path("/proc/self/cgroup").exists()
    group = hashlib.sha256(Path("/proc/self/cgroup").read_bytes()).hexdigest()[:8] if is_confined else "all"
    folder = Path(tempfile.gettempdir()) / f"r266-farm-memory-{os.getuid()}-{group}"
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid():
        raise FarmError(f"{folder} belongs to another user; set TMPDIR for the workers")
    return folder


def try_lock(path: Path) -> IO[str] | None:
    file = path.open("w")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    return file


@contextlib.contextmanager
def admitted(claim: Claim, host: str | None) -> Iterator[None]:
    """Waits until this machine has room. A task that needs more than the budget, but fits the machine, runs alone."""
    if claim.need > MEMORY_LIMIT:
        raise FarmError(
            f"an encoder needs about {describe(claim.need)}, and {os.uname().nodename} has {describe(MEMORY_LIMIT)}; "
            "a shorter --lookahead takes less"
        )
    folder, tokens = token_folder(), max(claim.budget(host) // TOKEN_BYTES, 1)
    wanted = min(math.ceil(claim.need / TOKEN_BYTES), tokens)
    with contextlib.ExitStack() as held:
        # One task collects at a time, so that no two wait for each other's tokens.
        with (folder / "queue").open("w") as queue:
            fcntl.flock(queue, fcntl.LOCK_EX)
            missing = list(range(tokens))
            while len(missing) > tokens - wanted:
                for number in missing:
                    if file := try_lock(folder / str(number)):
                        held.enter_context(file)
                        missing.remove(number)
                        break
                else:
                    time.sleep(0.1)
        yield
