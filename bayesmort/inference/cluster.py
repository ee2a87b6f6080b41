"""A Dask cluster as a pool of workers, checked before it is given any work."""

import pkgutil
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakSet

import bayesmort
from bayesmort.errors import InputError, shortlist

# PyTensor's compiler and the limit on BLAS threads belong to a whole process, so the threads of
# one Dask worker take turns.
_ONE_AT_A_TIME = threading.RLock()
_CHECK_SECONDS = 3
# The standard library resolves this, so a process without bayesmort can answer too.
_VERSION = "bayesmort:__version__"
# The package imports lazily, so only this shows that the libraries behind a task are there too.
_TASKS = "bayesmort.api:__name__"


@contextmanager
def dask_workers(scheduler: Any) -> Iterator[tuple[Callable[..., Any], int]]:
    """Yield a function that submits a call, and how many calls can run at once."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install bayesmort with its extra, [dask]."
        ) from None
    if not isinstance(scheduler, str | Client):
        raise InputError(
            f"The scheduler is a {type(scheduler).__name__}. Give its address, or a "
            "distributed.Client."
        )
    with ExitStack() as stack:
        client: Any = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address, "
                    "such as tcp://127.0.0.1:8786, and that the scheduler is running."
                ) from None
        cluster = _Cluster(client)
        cluster.check_scheduler()
        if not client.nthreads():
            warnings.warn("The Dask cluster has no workers yet; waiting for one.", stacklevel=2)
            client.wait_for_workers(1)
        threads = cluster.check_workers()
        try:
            yield cluster.submit, max(threads, 2)
        except KilledWorker as error:
            raise InputError(
                "Several Dask workers died on the same task, most often for lack of memory. Give "
                "them more, or lower sampler.draws."
            ) from error
        except CancelledError as error:
            raise InputError(
                "The Dask cluster cancelled the work, or its scheduler stopped. Run again."
            ) from error
        finally:
            # A traceback would keep the futures alive, and the caller's cluster busy.
            for future in list(cluster.unfinished):
                future.release()


@dataclass
class _Cluster:
    client: Any
    checked: set[str] = field(default_factory=set)
    unfinished: WeakSet[Any] = field(default_factory=WeakSet)

    def check_scheduler(self) -> None:
        def ask(name: str) -> dict[str, Any]:
            try:
                found = self.client.run_on_scheduler(pkgutil.resolve_name, name)
            except (ImportError, AttributeError) as error:
                found = error
            return {f"the scheduler {self.client.scheduler.address}": found}

        _require_our_installation(ask)

    def check_workers(self) -> int:
        """Ask the workers that are new for their version, and return the threads of all."""
        threads = self.client.nthreads()
        new = sorted(set(threads) - self.checked)

        def ask(name: str) -> dict[str, Any]:
            found = self.client.run(pkgutil.resolve_name, name, workers=new, on_error="return")
            # A worker that has just left cannot answer.
            found = {place: it for place, it in found.items() if not isinstance(it, OSError)}
            self.checked |= set(found)
            return {f"the worker {place}": it for place, it in found.items()}

        if new:
            _require_our_installation(ask)
        return int(sum(threads.values()))

    def submit(self, *call: Any) -> "_Pending":
        # One opaque callable keeps Dask from searching the arguments for tasks of its own.
        self.unfinished.add(future := self.client.submit(_Call(*call), pure=False))
        return _Pending(self, future)


@dataclass
class _Pending:
    cluster: _Cluster
    future: Any

    def result(self) -> Any:
        """Wait, and meanwhile check any workers that join."""
        while True:
            try:
                return self.future.result(timeout=_CHECK_SECONDS)
            except TimeoutError:
                if self.future.status == "error":
                    raise
                if not self.cluster.check_workers():
                    warnings.warn(
                        "The Dask cluster has lost its workers; waiting for one.", stacklevel=2
                    )


def _require_our_installation(ask: Callable[[str], dict[str, Any]]) -> None:
    ours, places = bayesmort.__version__, defaultdict(list)
    for place, version in ask(_VERSION).items():
        if version != ours:
            places[f"is {version}" if isinstance(version, str) else "is missing"].append(place)
    for place, answer in ({} if places else ask(_TASKS)).items():
        if isinstance(answer, Exception):
            places[f"cannot be imported ({answer})"].append(place)
    if places:
        faults = " and ".join(f"{fault} on {shortlist(where)}" for fault, where in places.items())
        raise InputError(
            f"In the Dask cluster, bayesmort {faults}. Install version {ours} with its extra, "
            "[dask], in the environment of each, and restart it."
        )


class _Call:
    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments, self.version = function, arguments, bayesmort.__version__
        self.__name__ = "bayesmort"

    def __call__(self) -> Any:
        # A worker may join and take a task between two checks.
        if self.version != bayesmort.__version__:
            raise InputError(
                f"A Dask worker has bayesmort {bayesmort.__version__}. Install version "
                f"{self.version} in its environment, and restart it."
            )
        with _ONE_AT_A_TIME:
            return self.function(*self.arguments)
