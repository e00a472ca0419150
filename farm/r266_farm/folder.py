"""The work folder, which holds a job's chunks until it ends."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path

from . import FarmError


def remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def stored(folder: Path) -> list[Path]:
    return [path for suffix in ("chunk", "statistics", "score", "probe") for path in folder.glob(f"*.{suffix}")]


@contextlib.contextmanager
def made(folder: Path) -> Iterator[None]:
    """Makes the folder if it is missing, and then removes it if it stays empty."""
    missing = [path for path in [folder, *folder.parents] if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in missing:
            remove_if_empty(path)


@contextlib.contextmanager
def held(folder: Path) -> Iterator[None]:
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
