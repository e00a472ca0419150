"""Runs tasks on workers, and shows their progress."""

import abc
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar, cast

from . import console

Item = TypeVar("Item")
Result = TypeVar("Result")

# A task is tried again after a fault of its machine, such as an encoder that was killed for its memory.
RETRIES = 2


class Cluster(abc.ABC):
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet

    @abc.abstractmethod
    def results(self, title: str, calls: Sequence[Callable[[], object]]) -> Iterator[tuple[int, object]]:
        """Starts the calls in their order, and gives the place and the result of each as it ends."""

    @abc.abstractmethod
    def close(self) -> None: ...

    def memory_budgets(self) -> dict[str, int]:
        """For the hosts whose workers were given limits, their sum."""
        return {}

    def say(self, message: str) -> None:
        if not self.quiet:
            console.tell("note", message)

    def run(
        self, title: str, task: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int]
    ) -> Iterator[tuple[Item, Result]]:
        """Gives results as they come. The largest tasks start first, so that all workers end together."""
        order = sorted(range(len(items)), key=lambda place: -sizes[place])
        with console.progress(title, sum(sizes), self.quiet) as advance:
            for rank, result in self.results(title, [functools.partial(task, items[place]) for place in order]):
                yield items[order[rank]], cast(Result, result)
                advance(sizes[order[rank]])
