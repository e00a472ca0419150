"""Runs tasks on the workers of a Dask scheduler."""

import collections
import logging
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import distributed
from distributed.worker_memory import parse_memory_limit

from . import FarmError
from .cluster import RETRIES, Cluster


class Credentials(NamedTuple):
    """Files for TLS. Dask's own settings fill in those that are None."""

    authority: Path | None
    certificate: Path | None
    key: Path | None


class Task:
    """A call that Dask takes as it is: it would search plain arguments for further tasks, and rebuild them."""

    def __init__(self, call: Callable[[], object]) -> None:
        self.call = call

    def __call__(self) -> object:
        return self.call()


def own_host() -> str | None:
    """As the scheduler knows it, if this is one of its workers."""
    try:
        return str(distributed.get_worker().ip)
    except ValueError:
        return None


def chosen_memory_limit(dask_worker: distributed.Worker) -> int:
    """On a worker. Zero unless its user gave it a limit: Dask's automatic one is just a share for each thread."""
    automatic = parse_memory_limit("auto", dask_worker.state.nthreads, logger=logging.getLogger(__name__))
    limit = dask_worker.memory_manager.memory_limit
    return limit if limit and limit != automatic else 0


def security(scheduler: str, credentials: Credentials) -> distributed.Security:
    names = ["tls_ca_file", "tls_client_cert", "tls_client_key"]
    given = {name: str(path) for name, path in zip(names, credentials, strict=True) if path}
    settings = distributed.Security(**given)
    is_encrypted = scheduler.lower().startswith(("tls://", "wss://"))
    if given and "://" in scheduler and not is_encrypted:
        raise FarmError(f"the files for TLS need a tls:// scheduler, not {scheduler}")
    files = [getattr(settings, name) for name in names if is_encrypted]
    # The key may be in the certificate's file.
    if not all(files[:2]):
        raise FarmError(
            f"{scheduler} needs --tls-ca-file, --tls-cert and --tls-key, or the same in Dask's distributed.comm.tls"
        )
    for path in files:
        if path and "\n" not in path and not Path(path).is_file():
            raise FarmError(f"there is no file {path}, which TLS needs")
    return settings


class DaskCluster(Cluster):
    def __init__(self, scheduler: str, credentials: Credentials, quiet: bool) -> None:
        super().__init__(quiet)
        # What goes wrong reaches us as an exception too.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self.client = distributed.Client(scheduler, security=security(scheduler, credentials))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = f"{error} ({error.__cause__})" if error.__cause__ else error
            raise FarmError(f"cannot reach the scheduler {scheduler}: {cause}") from None
        if not self.client.nthreads():
            self.say("waiting for workers")

    def close(self) -> None:
        self.client.close()

    def memory_budgets(self) -> dict[str, int]:
        chosen, limits = self.client.run(chosen_memory_limit, on_error="ignore"), collections.defaultdict(list)
        for address, worker in self.client.scheduler_info(n_workers=-1)["workers"].items():
            limits[worker["host"]].append(chosen.get(address, 0))
        return {host: sum(each) for host, each in limits.items() if all(each)}

    def results(self, title: str, calls: Sequence[Callable[[], object]]) -> Iterator[tuple[int, object]]:
        places = {
            self.client.submit(Task(call), key=f"{title}-{uuid.uuid4().hex}", retries=RETRIES, priority=-place): place
            for place, call in enumerate(calls)
        }
        for future in distributed.as_completed(list(places)):
            place, result = places.pop(future), result_of(future)
            # While a result is wanted, Dask runs its task again if the worker that holds it dies.
            future.release()
            yield place, result


def result_of(future: Any) -> Any:  # noqa: ANN401
    try:
        return future.result()
    except distributed.KilledWorker:
        raise FarmError("one task has killed every worker that took it; see the workers' logs") from None
    except distributed.client.FutureCancelledError as error:
        raise FarmError(f"the scheduler has dropped the job ({error.reason}); run the same command to resume") from None
    except ModuleNotFoundError as error:
        raise FarmError(f"{error}: the scheduler and every worker need r266-farm installed") from None
