"""Run a study's replications until there are enough."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.util import find_spec

import numpy as np

from netsim.core.errors import InputError, NetsimError
from netsim.core.job import Job
from netsim.studies.design import Failure
from netsim.studies.experiment import Experiment
from netsim.studies.processes import Processes
from netsim.studies.store import Store
from netsim.studies.workers import InProcess, Workers, in_order

_FEWEST_FOR_PRECISION = 30
"""An error that rests on fewer replications is too rough to stop by."""
_HOPELESS_FAILURES = 10
"""If the first so many all fail, the fault is the study's and not bad luck."""


def check_workers(workers: int | None, scheduler: str | None) -> None:
    """Refuse what cannot work, before any time is spent."""
    if workers is not None and scheduler is not None:
        raise InputError("Give a number of workers or a scheduler, not both.")
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}; give 1 or more, or leave it out.")
    if scheduler is not None and find_spec("distributed") is None:
        raise InputError('A scheduler needs Dask: pip install "netsim-traffic[cluster]".')


def run_replications(
    experiment: Experiment, store: Store, job: Job, workers: int = 1, scheduler: str | None = None
) -> None:
    """Add to the store the replications that it lacks. One worker means this process."""
    numbers = range(store.progress.tried, experiment.design.settings.replications)
    if not numbers or is_precise(store):
        return
    try:
        with _hire(experiment, min(workers, len(numbers)), scheduler) as hired:
            results = in_order(hired, numbers)
            for _ in job.track(numbers, "replications"):
                store.add(next(results))
                if is_precise(store) or _is_hopeless(store):
                    break
    finally:
        store.checkpoint()


def is_precise(store: Store) -> bool:
    """Whether the study asks for a precision and has reached it in every case."""
    precision = store.design.settings.precision
    if precision is None or store.progress.finished < _FEWEST_FOR_PRECISION:
        return False
    value, error = store.headline()
    return bool(((error <= precision * np.abs(value)) | np.isnan(value)).all())


def report_shortfalls(store: Store, job: Job) -> None:
    """Say where the replications are not those that were asked for."""
    settings, progress = store.design.settings, store.progress
    if failures := progress.failures:
        text = f"{len(failures):,} of {progress.tried:,} replications failed"
        if not progress.finished:
            raise NetsimError(f"{text}. {_describe(failures[0], settings.seed)}")
        text += " and are left out, which may bias the estimates."
        job.note("warning", "study", f"{text} {_describe(failures[0], settings.seed)}")
    if progress.tried > settings.replications:
        text = f"The folder holds {progress.tried:,} replications already, and all are reported."
        job.note("warning", "study", text)
    if settings.precision is not None and not is_precise(store):
        text = (
            f"{progress.tried:,} replications do not reach a precision of {settings.precision:g}."
        )
        job.note("warning", "study", f"{text} Run it again with more, and it goes on from here.")


def _describe(failure: Failure, seed: int) -> str:
    return (
        f"The first is replication {failure.number} of seed {seed}: {failure.error.rstrip('.')}. "
        f"Run it alone with `--seed {seed} --replay {failure.number}`."
    )


def _is_hopeless(store: Store) -> bool:
    return not store.progress.finished and store.progress.tried >= _HOPELESS_FAILURES


@contextmanager
def _hire(experiment: Experiment, workers: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is not None:
        from netsim.studies.cluster import Cluster

        with closing(Cluster(experiment, scheduler)) as cluster:
            yield cluster
    elif workers > 1:
        with closing(Processes(experiment, workers)) as processes:
            yield processes
    else:
        yield InProcess(experiment)
