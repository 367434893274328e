"""Run replications here or in other processes, and hand them back in order."""

import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, NamedTuple, Protocol, cast

from threadpoolctl import ThreadpoolController

from netsim.studies.design import Failure, Replication
from netsim.studies.experiment import Experiment

_BATCH_S = 0.3
"""A batch should take about this long: little to lose, and far more than it costs to send."""
_LARGEST_BATCH = 16
_BATCHES_A_WORKER = 2
"""One in hand and one waiting. This bounds the results that are held until their turn."""
_TRIES_ALONE = 2


class WorkerLostError(Exception):
    """A worker ended while it had a batch."""


class Batch(NamedTuple):
    results: list[Replication | Failure]
    seconds: float


class Workers(Protocol):
    @property
    def count(self) -> int:
        """How many batches can run at once."""

    def submit(self, numbers: range) -> Callable[[], Batch]:
        """Start a batch. Calling the answer waits for it, and may raise `WorkerLostError`."""


class InProcess:
    """No process at all: each batch runs when it is waited for."""

    count = 1

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    def submit(self, numbers: range) -> Callable[[], Batch]:
        return lambda: run_batch(self._experiment, numbers)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep linear algebra to one thread, since its last digits depend on how many it has."""
    return cast(AbstractContextManager[Any], _thread_pools().limit(limits=1))


def run_batch(experiment: Experiment, numbers: range) -> Batch:
    """What a worker does. One replication's failure leaves the others standing."""
    began, results = time.perf_counter(), list[Replication | Failure]()
    with one_thread():
        for number in numbers:
            try:
                results.append(experiment.replicate(number))
            except Exception as error:
                results.append(Failure(number, f"{type(error).__name__}: {error}"))
    return Batch(results, time.perf_counter() - began)


def in_order(workers: Workers, numbers: range) -> Generator[Replication | Failure]:
    """Each replication's result by rising number, whichever finishes first."""
    running: deque[tuple[range, Callable[[], Batch]]] = deque()
    size = 1
    while numbers or running:
        room = _BATCHES_A_WORKER * workers.count
        while numbers and len(running) < room:
            size = min(size, -(-len(numbers) // room))  # So that all finish together.
            running.append((numbers[:size], workers.submit(numbers[:size])))
            numbers = numbers[size:]
        given, wait = running.popleft()
        try:
            batch = wait()
        except WorkerLostError:
            yield from (_alone(workers, number) for number in given)
        else:
            size = int(min(_BATCH_S * len(given) / max(batch.seconds, 1e-9) + 1, _LARGEST_BATCH))
            yield from batch.results


def _alone(workers: Workers, number: int) -> Replication | Failure:
    """Run a lost replication again by itself, in case it was the one that ended its worker."""
    for _ in range(_TRIES_ALONE):
        try:
            return workers.submit(range(number, number + 1))().results[0]
        except WorkerLostError:
            continue
    return Failure(number, "It ended its worker each time, perhaps for lack of memory.")
