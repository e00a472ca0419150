"""Runs tasks in processes of this machine. They talk through pipes, so there is no port for anyone else to reach."""

import concurrent.futures
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from . import FarmError
from .cluster import RETRIES, Cluster


def follow_client(lifeline: Connection) -> None:
    """Has a worker and its encoder end with the client, however that ends, and not hear its Ctrl-C."""

    def wait() -> None:
        lifeline.poll(None)
        os.killpg(0, signal.SIGKILL)

    os.setpgrp()
    threading.Thread(target=wait, daemon=True).start()


class LocalCluster(Cluster):
    def __init__(self, workers: int, quiet: bool) -> None:
        super().__init__(quiet)
        self.workers = workers
        self.start()

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.their_end, self.our_end = context.Pipe(duplex=False)
        self.pool = concurrent.futures.ProcessPoolExecutor(self.workers, context, follow_client, (self.their_end,))

    def close(self) -> None:
        self.our_end.close()
        self.pool.shutdown(cancel_futures=True)
        self.their_end.close()

    def results(self, title: str, calls: Sequence[Callable[[], object]]) -> Iterator[tuple[int, object]]:
        faults = dict.fromkeys(range(len(calls)), 0)
        while faults:
            futures = {self.pool.submit(calls[place]): place for place in faults}
            try:
                for future in concurrent.futures.as_completed(futures):
                    place = futures[future]
                    try:
                        yield place, future.result()
                        del faults[place]
                    except (FarmError, OSError):
                        faults[place] += 1
                        if faults[place] > RETRIES:
                            raise
            except BrokenProcessPool:
                # Which task killed its worker is unknown. It is among the first that are unfinished.
                for place in list(faults)[: self.workers]:
                    faults[place] += 1
                if max(faults.values()) > RETRIES:
                    raise FarmError("one task has killed every worker that took it") from None
                self.close()
                self.start()
