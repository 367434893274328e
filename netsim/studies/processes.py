"""Workers on this machine, each a fresh interpreter with a pair of pipes to itself.

The standard library's pools import the user's script again, which needs a main guard, and share
one pipe, which a killed worker can leave half written. Here a lost worker is an end of file that
touches only its own batch, and a worker whose parent is killed ends in the same way.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from netsim.core.errors import NetsimError
from netsim.studies.experiment import Experiment
from netsim.studies.workers import Batch, WorkerLostError, run_batch

_TRIES_TO_START = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes:
    """Each worker starts when it first has work, and again if it is lost."""

    def __init__(self, experiment: Experiment, count: int) -> None:
        self.count = count
        parcel = pickle.dumps(experiment, pickle.HIGHEST_PROTOCOL)
        self._all = [_Process(parcel) for _ in range(count)]
        self._idle: queue.SimpleQueue[_Process] = queue.SimpleQueue()
        for process in self._all:
            self._idle.put(process)
        self._threads = ThreadPoolExecutor(count)

    def submit(self, numbers: range) -> Callable[[], Batch]:
        return self._threads.submit(self._run, numbers).result

    def close(self) -> None:
        for process in self._all:
            process.dismiss()
        self._threads.shutdown(cancel_futures=True)
        for process in self._all:
            process.clear_away()

    def _run(self, numbers: range) -> Batch:
        process = self._idle.get()
        try:
            return process.run(numbers)
        finally:
            self._idle.put(process)


class _Process:
    def __init__(self, parcel: bytes) -> None:
        self._parcel = parcel
        self._child: subprocess.Popen[bytes] | None = None
        self._dismissed = False

    def run(self, numbers: range) -> Batch:
        if self._child is None:
            self._start()
        batch: Batch = self._ask(pickle.dumps(numbers))
        return batch

    def dismiss(self) -> None:
        """From any thread: end the work in hand, and take no more."""
        self._dismissed = True
        if child := self._child:
            child.kill()

    def clear_away(self) -> None:
        if child := self._child:
            self._child = None
            with suppress(OSError), child:  # Leaving the block closes the pipes and waits.
                child.kill()

    def _start(self) -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        environment = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(sys.path)}
        for _ in range(_TRIES_TO_START):
            if self._dismissed:
                raise WorkerLostError
            self._child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment)
            with suppress(WorkerLostError):
                self._ask(self._parcel)
                return
        raise NetsimError("The workers cannot start; any reason is above. Try `--workers 1`.")

    def _ask(self, message: bytes) -> Any:
        child = self._child
        assert child and child.stdin and child.stdout
        try:
            child.stdin.write(message)
            child.stdin.flush()
            return pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.clear_away()
            raise WorkerLostError from None


def _serve() -> None:
    """The worker's side: take the experiment, then answer batches until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C ends.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # A stray print must not enter the pipe.
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), pipe:
        experiment, answer = pickle.load(sys.stdin.buffer), None
        while True:
            pickle.dump(answer, pipe, pickle.HIGHEST_PROTOCOL)
            pipe.flush()
            answer = run_batch(experiment, pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    _serve()
