#!/usr/bin/env python3
"""Records the task graph of an encode or a decode, and replays it on more cores than the machine has.

It needs the command as `cargo build --release -p r266-cli --features r266/task-trace` builds it. Each job runs twice.
The run on two threads checks the replay against real time. The other has as many frames in flight as a server would
have. A replay keeps each task's CPU time, priority and waits. It leaves out what cores cost each other in caches,
memory bandwidth and locks, so real speed-ups are lower.
"""

import argparse
import heapq
import os
import re
import shlex
import subprocess
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from decode import print_header, print_row
from encoders import DEFAULT_R266

CORES = (4, 8, 16, 32, 64)
CALLER = 0
# With these, a run has the most frames in flight. More threads would only add the time that each takes to start.
WIDEST = {"encode": ["--threads", "32"], "decode": ["--threads", "2", "--pictures-in-flight", "32"]}


@dataclass(frozen=True)
class Step:
    """Work, and then an event. codec/src/schedule/trace.rs lists the events."""

    seconds: float
    event: str
    numbers: tuple[int, ...]
    name: str
    """Of the task that it spawns."""


Graph = dict[int, list[Step]]
"""The steps of each task."""


Chain = tuple[int, float, "Chain | None"]
"""A task, the seconds of one of its steps, and what came before."""


def read_graph(trace: Path) -> Graph:
    graph: Graph = defaultdict(list)
    for line in trace.read_text().splitlines():
        fields, _, name = line.partition(" # ")
        task, nanoseconds, event, *numbers = fields.split()
        graph[int(task)].append(Step(int(nanoseconds) / 1e9, event, tuple(map(int, numbers)), name))
    return graph


def work(graph: Graph) -> float:
    return sum(step.seconds for steps in graph.values() for step in steps)


class Replay:
    """A free core takes the most urgent task that is ready, and keeps it until it waits, gives way or ends."""

    def __init__(self, graph: Graph, cores: int) -> None:
        self.graph = graph
        self.free = cores
        self.now = 0.0
        self.next_step: dict[int, int] = defaultdict(int)
        self.priorities = {CALLER: (-1, -1)}
        self.counts: dict[int, int] = defaultdict(int)
        self.waiting: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.ready: list[tuple[tuple[int, int], int]] = []
        self.running: list[tuple[float, int, int]] = []
        self.order = count()
        self.names = {CALLER: "the caller"}
        # For each task, the chain of work that it has last had to wait for, with its own.
        self.chains: dict[int, Chain | None] = defaultdict(lambda: None)

    def seconds(self) -> float:
        self._wake(CALLER)
        while self.ready or self.running:
            while self.ready and self.free:
                self.free -= 1
                self._run(heapq.heappop(self.ready)[1])
            if self.running:
                self.now, _, task = heapq.heappop(self.running)
                if self._goes_on(task):
                    self._run(task)
                else:
                    self.free += 1
        if self.next_step[CALLER] < len(self.graph[CALLER]):
            raise SystemExit("the trace is incomplete: the caller waits for something that never happens")
        return self.now

    def shares(self) -> list[tuple[str, float, float]]:
        """After a replay: each kind of task with its seconds on the critical path, and in all."""
        critical: dict[str, float] = defaultdict(float)
        total: dict[str, float] = defaultdict(float)
        chain = self.chains[CALLER]
        while chain:
            task, seconds, chain = chain
            critical[self.names[task]] += seconds
        for task, name in self.names.items():
            total[name] += sum(step.seconds for step in self.graph[task])
        return sorted(((name, critical[name], total[name]) for name in total), key=lambda row: -row[1])

    def _wake(self, task: int) -> None:
        heapq.heappush(self.ready, (self.priorities[task], task))

    def _run(self, task: int) -> None:
        steps, at = self.graph[task], self.next_step[task]
        if at < len(steps):
            heapq.heappush(self.running, (self.now + steps[at].seconds, next(self.order), task))
        else:
            self.free += 1

    def _raise(self, counter: int, value: int, cause: int) -> None:
        self.counts[counter] = max(self.counts[counter], value)
        waiting = self.waiting[counter]
        while waiting and waiting[0][0] <= self.counts[counter]:
            task = heapq.heappop(waiting)[1]
            self.chains[task] = self.chains[cause]
            self._wake(task)

    def _goes_on(self, task: int) -> bool:
        """Carries out the event of a task's step, and says whether it keeps its core."""
        step = self.graph[task][self.next_step[task]]
        self.next_step[task] += 1
        self.chains[task] = (task, step.seconds, self.chains[task])
        match step.event, step.numbers:
            case "spawn", (child, picture, rank):
                self.priorities[child] = (picture, rank)
                self.names[child] = re.sub(r"r266::|::\{\{closure\}\}", "", step.name)
                self.chains[child] = self.chains[task]
                self._wake(child)
            case "advance", (counter, value):
                self._raise(counter, value, task)
            case "increment", (counter,):
                self._raise(counter, self.counts[counter] + 1, task)
            case "reached", (counter, value) if self.counts[counter] < value:
                heapq.heappush(self.waiting[counter], (value, task))
                return False
            case "give-way", _:
                self._wake(task)
                return False
        return step.event != "end"


def record(command: list[str]) -> tuple[Graph, float]:
    """The graph of a run on two cores, and its wall time."""
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder) / "trace"
        output = ["-o", str(Path(folder) / "out.266")] * (command[1] == "encode")
        pinned = ["taskset", "--cpu-list", cores, *command, *output, "--quiet"]
        start = time.perf_counter()
        if subprocess.run(pinned, env={**os.environ, "R266_TRACE": str(trace)}, check=False).returncode:
            raise SystemExit(f"{shlex.join(command)} failed")
        seconds = time.perf_counter() - start
        if not trace.exists():
            raise SystemExit(f"{command[0]} was built without the feature r266/task-trace")
        return read_graph(trace), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="+", help="arguments of r266, such as 'encode IN --preset fast' or 'decode IN'")
    parser.add_argument("--r266", default=DEFAULT_R266, help="the command to measure")
    parser.add_argument("--path", action="store_true", help="also list the tasks that the critical path is made of")
    parser.add_argument("--replay-only", action="store_true", help="leave out the run on two threads")
    arguments = parser.parse_args()
    speed_ups = [f"{cores} cores" for cores in CORES]
    checks = [] if arguments.replay_only else ["2 cores, real", "2 cores, replayed"]
    print_header(["Job", *checks, *speed_ups, "Work over critical path"])
    for job in arguments.jobs:
        command = [arguments.r266, *shlex.split(job)]
        if len(command) < 2 or command[1] not in WIDEST:
            parser.error(f"'{job}' starts with neither encode nor decode")
        ratios = []
        if checks:
            graph, seconds = record([*command, "--threads", "2"])
            ratios += [work(graph) / seconds, work(graph) / Replay(graph, 2).seconds()]
        graph, _ = record(command + WIDEST[command[1]])
        ratios += [work(graph) / Replay(graph, cores).seconds() for cores in CORES]
        unbounded = Replay(graph, len(graph))
        ratios.append(work(graph) / unbounded.seconds())
        print_row([job, *(f"{ratio:.1f}x" if ratio > 2 else f"{ratio:.2f}x" for ratio in ratios)])
        for name, critical, total in unbounded.shares() if arguments.path else []:
            print(f"    {critical / unbounded.now:6.1%} of the path, {total / work(graph):6.1%} of the work: {name}")


if __name__ == "__main__":
    main()
