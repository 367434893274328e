"""Workers on a Dask distributed cluster. They need netsim installed, and no file of the user's."""

import pickle
import uuid
import zlib
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from netsim.core.errors import InputError, NetsimError
from netsim.studies.experiment import Experiment
from netsim.studies.workers import Batch, WorkerLostError, run_batch

_CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60
_SAME_INSTALLATION = 'Install the same "netsim-traffic[cluster]" on the scheduler and every worker.'


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """The scheduler hands a plugin to each worker once, to those that join later too."""

    def __init__(self, experiment: Experiment) -> None:
        self._version = version("netsim-traffic")
        self._parcel = zlib.compress(pickle.dumps(experiment, pickle.HIGHEST_PROTOCOL), 1)

    def setup(self, worker: Any) -> None:
        if (here := version("netsim-traffic")) != self._version:
            raise NetsimError(f"a worker has netsim {here}, not {self._version}")
        self.experiment: Experiment = pickle.loads(zlib.decompress(self._parcel))
        self._parcel = b""


def _run(delivery: str, numbers: range) -> Batch:
    plugin: Any = get_worker().plugins[delivery]
    return run_batch(plugin.experiment, numbers)


class Cluster:
    """The scheduler runs a lost worker's batches again by itself."""

    def __init__(self, experiment: Experiment, address: str) -> None:
        self._address, self._delivery = address, f"netsim-study-{uuid.uuid4().hex}"
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints."
            ) from None
        try:
            self._deliver(experiment)
        except BaseException:
            self.close()
            raise

    @property
    def count(self) -> int:
        try:
            return max(sum(self._client.nthreads().values()), 1)
        except Exception as error:
            raise self._interrupted(error) from error

    def submit(self, numbers: range) -> Callable[[], Batch]:
        future = self._client.submit(_run, self._delivery, numbers, pure=False)

        def wait() -> Batch:
            try:
                batch: Batch = future.result()
            except KilledWorker:
                raise WorkerLostError from None
            except (CancelledError, Exception) as error:
                raise self._interrupted(error) from error
            return batch

        return wait

    def close(self) -> None:
        with suppress(Exception):  # The scheduler may be gone, or never have had the plugin.
            self._client.unregister_worker_plugin(self._delivery)
        self._client.close()

    def _deliver(self, experiment: Experiment) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
        except TimeoutError:
            raise InputError(
                f"No worker joined {self._address} in {_WAIT_FOR_WORKERS_S} s. Start some with "
                f"`dask worker {self._address}`."
            ) from None
        try:
            self._client.register_plugin(_Delivery(experiment), name=self._delivery)
        except Exception as error:
            raise InputError(
                f"The cluster at {self._address} cannot take the study: {error}. "
                + _SAME_INSTALLATION
            ) from error

    def _interrupted(self, error: BaseException) -> NetsimError:
        return NetsimError(
            f"The cluster at {self._address} stopped answering ({type(error).__name__}: {error}). "
            "Once it is back, run the same command to go on."
        )
