"""A worker decodes a part of the source once, and feeds it to an encoder for each task."""

import abc
import contextlib
import itertools
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from . import FarmError, ladder, source, vmaf
from .chunk import naming_a_full_disk
from .command import R266, Reader, read_all
from .memory import admitted
from .plan import Part
from .recipe import Order, Recipe
from .remote import own_host
from .video import Packer

Result = TypeVar("Result")


class Encoded(NamedTuple):
    stream: bytes
    # It has run the encoder.
    r266: R266
    # A file that is the task's own until it ends.
    scratch: Path
    reference: vmaf.Reference | None


@dataclass(frozen=True)
class Task(abc.ABC, Generic[Result]):
    """One run of the encoder, whose result is stored in the work folder."""

    recipe: Recipe
    order: Order

    @abc.abstractmethod
    def stored(self) -> Result | None:
        """The result of an earlier run."""

    @abc.abstractmethod
    def arguments(self, scratch: Path) -> list[str]: ...

    @abc.abstractmethod
    def finish(self, encoded: Encoded) -> Result: ...

    def reference(self) -> vmaf.Reference | None:
        """What keeps the source's pictures, if the task needs a score."""
        return None

    def reader(self, reference: vmaf.Reference | None) -> Reader:
        """What takes the encoder's standard output."""
        return read_all

    def excuses(self, error: FarmError) -> bool:
        """Whether this failure of the encoder just leaves the task without a result."""
        return False


class Outcome(NamedTuple):
    result: Any
    # Zero if the result was stored.
    cpu_seconds: float


def check_worker(recipe: Recipe) -> None:
    if not recipe.folder.is_dir():
        raise FarmError(f"{os.uname().nodename} does not see {recipe.folder}; workers need shared storage")
    if (version := R266().version()) != recipe.version:
        raise FarmError(f"{os.uname().nodename} has {version}, but the job uses {recipe.version}")


def pictures(recipes: list[Recipe], part: Part) -> Iterator[list[list[bytes]]]:
    """For each picture, the planes for each recipe."""
    frames = itertools.chain.from_iterable(source.read(recipes[0].source, stretch) for stretch in part.stretches)
    scalings = [recipe.scaling for recipe in recipes if recipe.scaling]
    scaled = ladder.scale(frames, scalings) if scalings else ([frame] * len(recipes) for frame in frames)
    packers = [Packer(recipe.video) for recipe in recipes]
    for own in itertools.islice(scaled, part.lead_in, part.lead_in + part.length):
        yield [packer.planes(frame) for packer, frame in zip(packers, own, strict=True)]


def run_encoders(tasks: Sequence[Task[Any]]) -> list[Outcome]:
    recipes, began = [task.recipe for task in tasks], time.thread_time()
    check_worker(recipes[0])
    claim = recipes[0].claim._replace(need=sum(recipe.claim.need for recipe in recipes))
    with admitted(claim, own_host()), naming_a_full_disk(recipes[0].folder), contextlib.ExitStack() as stack:
        runs, encoders = [], []
        for task in tasks:
            run = Encoded(b"", R266(), task.recipe.folder / f"{uuid.uuid4().hex}.partial", task.reference())
            stack.callback(run.scratch.unlink, missing_ok=True)
            command = ["encode", "-", "-o", "-", "--quiet", f"--threads={task.recipe.threads}", "--hash"]
            # Unless video starts at zero, FFmpeg's MP4 muxer cuts off what is shown before the first packet.
            command += ["--tools=radl=off", *task.arguments(run.scratch)]
            runs.append(run)
            encoders.append(stack.enter_context(run.r266.start(command, task.reader(run.reference))))
            encoders[-1].write(task.recipe.video.y4m_header().encode())
        for place, renditions in enumerate(pictures(recipes, tasks[0].order.part)):
            for run, encoder, planes in zip(runs, encoders, renditions, strict=True):
                for data in [b"FRAME\n", *planes]:
                    encoder.write(data)
                if run.reference:
                    run.reference.add(place, planes)

        # One failure must not cost the chunks of the other renditions.
        outcomes, failures = [], []
        for task, run, encoder in zip(tasks, runs, encoders, strict=True):
            result = None
            try:
                stream = encoder.finish()
                run.r266.cpu_seconds += time.thread_time() - began
                began = time.thread_time()
                result = task.finish(run._replace(stream=stream))
            except FarmError as error:
                failures += [] if task.excuses(error) else [error]
            outcomes.append(Outcome(result, run.r266.cpu_seconds + time.thread_time() - began))
            began = time.thread_time()
    if failures:
        raise failures[0]
    return outcomes


def perform(tasks: Sequence[Task[Any]]) -> list[Outcome]:
    """On a worker. The tasks are of one part."""
    stored = [task.stored() for task in tasks]
    pending = [task for task, result in zip(tasks, stored, strict=True) if result is None]
    made = iter(run_encoders(pending) if pending else [])
    return [next(made) if result is None else Outcome(result, 0.0) for result in stored]
