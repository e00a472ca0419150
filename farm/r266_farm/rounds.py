"""Keeps the renditions of a job in step, so that each round decodes a chunk once for all of them.

What a rendition needs is written as a generator. It yields a round of tasks, and is sent their results.
"""

import collections
import enum
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .cluster import Cluster
from .tasks import Task, perform

Result = TypeVar("Result")


class Stage(enum.IntEnum):
    MEASURING = enum.auto()
    PROBING = enum.auto()
    ENCODING = enum.auto()
    CORRECTING = enum.auto()
    KEEPING_THE_CAP = enum.auto()


class Round(NamedTuple):
    stage: Stage
    tasks: Sequence[Task[Any]]


Steps: TypeAlias = Generator[Round, list[Any], Result]


def ask(stage: Stage, tasks: Sequence[Task[Result]]) -> Steps[list[Result]]:
    return (yield Round(stage, tasks)) if tasks else []


class Rounds:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        # For each stage, the CPU seconds of the tasks that were not found stored, by the names of their orders.
        self.spent: dict[Stage, dict[Path, float]] = collections.defaultdict(dict)

    def perform(self, stage: Stage, tasks: list[Task[Any]]) -> list[Any]:
        by_part = collections.defaultdict(list)
        for task in tasks:
            by_part[task.order.part.first, task.order.part.length].append(task)
        title, results = stage.name.lower().replace("_", " "), {}
        for group, outcomes in self.cluster.run(title, perform, list(by_part.values()), [size for _, size in by_part]):
            for task, (result, seconds) in zip(group, outcomes, strict=True):
                results[id(task)] = result
                if seconds:
                    self.spent[stage][task.recipe.path(task.order)] = seconds
        return [results[id(task)] for task in tasks]

    def run(self, renditions: Sequence[Steps[Result]]) -> list[Result]:
        """A rendition that is a stage ahead waits for the others."""
        waiting: dict[int, Round] = {}
        ends: dict[int, Result] = {}
        replies: dict[int, Any] = dict.fromkeys(range(len(renditions)))
        while True:
            for place, reply in replies.items():
                try:
                    waiting[place] = renditions[place].send(reply)
                except StopIteration as end:
                    ends[place] = end.value
            if not waiting:
                return [ends[place] for place in range(len(renditions))]
            stage = min(it.stage for it in waiting.values())
            due = {place: waiting.pop(place).tasks for place in sorted(waiting) if waiting[place].stage == stage}
            results = iter(self.perform(stage, [task for tasks in due.values() for task in tasks]))
            replies = {place: [next(results) for _ in tasks] for place, tasks in due.items()}
