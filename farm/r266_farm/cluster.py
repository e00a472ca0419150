"""Runs tasks on Dask, and shows their progress."""

import contextlib
import functools
import logging
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import dask.config
import distributed
from tqdm import tqdm

from . import FarmError

Item = TypeVar("Item")
Result = TypeVar("Result")

# A task is tried again after a fault of its machine, such as an encoder that was killed for its memory.
RETRIES = 2


class Task:
    """A call that Dask takes as it is: it would search plain arguments for further tasks, and rebuild them."""

    def __init__(self, function: Callable[[Item], Result], item: Item) -> None:
        self.call = functools.partial(function, item)

    def __call__(self) -> object:
        return self.call()


class Cluster:
    def __init__(self, client: distributed.Client, quiet: bool) -> None:
        self.client, self.quiet = client, quiet

    def say(self, message: str) -> None:
        if not self.quiet:
            tqdm.write(f"r266-farm: {message}", file=sys.stderr)

    def run(
        self, title: str, task: Callable[[Item], Result], items: Sequence[Item], sizes: Sequence[int]
    ) -> Iterator[tuple[Item, Result]]:
        """Gives results as they come. The largest tasks start first, so that all workers end together."""
        places: dict[Any, int] = {}
        for place in sorted(range(len(items)), key=lambda place: -sizes[place]):
            key = f"{title}-{uuid.uuid4().hex}"
            places[self.client.submit(Task(task, items[place]), key=key, retries=RETRIES, priority=sizes[place])] = (
                place
            )
        on_terminal, done, total = sys.stderr.isatty(), 0, sum(sizes)
        with tqdm(desc=title, total=total, unit=" pictures", disable=self.quiet or not on_terminal, leave=False) as bar:
            for future in distributed.as_completed(places):
                place = places[future]
                yield items[place], result_of(future)
                bar.update(sizes[place])
                before, done = done, done + sizes[place]
                if not on_terminal and 20 * done // total > 20 * before // total:
                    self.say(f"{title} {100 * done // total} %")


def result_of(future: Any) -> Any:  # noqa: ANN401
    try:
        return future.result()
    except distributed.KilledWorker:
        raise FarmError("one task has killed every worker that took it; see the workers' logs") from None
    except distributed.client.FutureCancelledError as error:
        raise FarmError(f"the scheduler has dropped the job ({error.reason}); run the same command to resume") from None
    except ModuleNotFoundError as error:
        raise FarmError(f"{error}: the scheduler and every worker need r266-farm installed") from None


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int, quiet: bool) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        address: str | distributed.LocalCluster
        if scheduler is None:
            logging.getLogger("distributed").setLevel(logging.ERROR)
            stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local)
        else:
            address = scheduler
        try:
            client = stack.enter_context(distributed.Client(address))
        except (OSError, ValueError) as error:
            raise FarmError(f"cannot reach the scheduler {scheduler}: {error}") from None
        cluster = Cluster(client, quiet)
        if not client.nthreads():
            cluster.say("waiting for workers")
        yield cluster
