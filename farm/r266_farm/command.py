"""Runs the r266 command."""

import contextlib
import functools
import importlib.metadata
import os
import subprocess
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import IO, NamedTuple, TypeAlias

from . import FarmError

# Takes the output as it comes, and gives what is kept of it.
Reader: TypeAlias = Callable[[IO[bytes]], bytes]


@functools.cache
def program() -> str:
    """The wheel brings its own, which is used even if the environment is not on the PATH."""
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        for path in importlib.metadata.files("r266-farm") or []:
            if path.name == "r266":
                return str(path.locate())
    return "r266"


def read_all(pipe: IO[bytes]) -> bytes:
    return pipe.read()


def read_and_close(read: Reader, pipe: IO[bytes]) -> bytes:
    """If `read` fails, the command must not wait for it."""
    with pipe:
        return read(pipe)


class Running(NamedTuple):
    write: Callable[[bytes], None]
    # Ends the input, and gives the output.
    finish: Callable[[], bytes]


class R266:
    """Adds up the CPU time and the warnings of its runs."""

    def __init__(self) -> None:
        self.cpu_seconds = 0.0
        self.warnings: list[str] = []

    @contextlib.contextmanager
    def start(self, arguments: list[str], read: Reader = read_all) -> Iterator[Running]:
        pipe = subprocess.PIPE
        try:
            process = subprocess.Popen([program(), *arguments], stdin=pipe, stdout=pipe, stderr=pipe)
        except FileNotFoundError:
            raise FarmError(f"the r266 command is not on the PATH of {os.uname().nodename}") from None
        source, output, errors = process.stdin, process.stdout, process.stderr
        assert source and output and errors

        # If the command stops reading, its own message gives the cause.
        def write(data: bytes) -> None:
            with contextlib.suppress(BrokenPipeError):
                source.write(data)

        def end_input() -> None:
            with contextlib.suppress(BrokenPipeError):
                source.close()

        def finish() -> bytes:
            end_input()
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            self.cpu_seconds += usage.ru_utime + usage.ru_stime
            messages = printed.result().decode(errors="replace").strip()
            if process.returncode:
                raise FarmError(messages or f"r266 {arguments[0]} ended with status {process.returncode}")
            self.warnings += [line.removeprefix("r266: ").removeprefix("warning: ") for line in messages.splitlines()]
            return written.result()

        # Threads empty the pipes. Temporary files would lose the message about a full disk.
        with output, errors, ThreadPoolExecutor(2) as readers:
            written, printed = readers.submit(read_and_close, read, output), readers.submit(errors.read)
            try:
                yield Running(write, finish)
            finally:
                process.kill()
                end_input()
                process.wait()

    def run(self, arguments: list[str], feed: Iterable[bytes] = (), read: Reader = read_all) -> bytes:
        with self.start(arguments, read) as running:
            for data in feed:
                running.write(data)
            return running.finish()

    def version(self) -> str:
        return self.run(["--version"]).decode().strip()
