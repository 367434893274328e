"""Finished replications, in memory or in a folder from which a study resumes.

The folder holds the design, a log with a short row for each replication, and a checkpoint with the
links' running sums and the length and checksum of the log that they cover. The checkpoint is
replaced whole, after the log, so a study that is killed at any moment leaves a consistent one.
"""

import os
import time
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.core import storage
from netsim.core.errors import InputError
from netsim.studies.design import CHANGE, Design, Failure, Replication
from netsim.studies.statistics import Estimate, Moments, root

FOLDER = "study"
_DESIGN, _CHECKPOINT, _LOG = "design.zip", "checkpoint.zip", "replications.bin"
_VERSION = 1

_CHECKPOINT_S = 1.0
_WORK_PER_CHECKPOINT = 30
"""Checkpoints are at least this many times as far apart as one takes to write."""


@dataclass(frozen=True, eq=False)
class Progress:
    """The sums over replications 0 to `tried`, added in that order so that no digit varies."""

    fingerprint: str
    links: Moments
    """[case, link measure, link]."""
    differences: Moments
    """The same for each later case less the first."""
    headline: Moments
    """By case. For the relative change, of its square."""
    finished: int = 0
    checksum: int = 0
    failures: tuple[Failure, ...] = ()

    @classmethod
    def start(cls, design: Design) -> "Progress":
        cases, shape = len(design.cases), design.cases[0].links.shape
        links, differences = Moments.empty((cases, *shape)), Moments.empty((cases - 1, *shape))
        return cls(design.fingerprint, links, differences, Moments.empty((cases,)))

    @property
    def tried(self) -> int:
        return self.finished + len(self.failures)


class Store:
    """Without a folder it keeps everything in memory."""

    def __init__(self, design: Design, folder: Path | None = None) -> None:
        self.design, self.progress, self._folder = design, Progress.start(design), folder
        self._saved = 0
        """The rows that are in the log."""
        self._unsaved: list[bytes] = []
        self._due = time.monotonic() + _CHECKPOINT_S

    @classmethod
    def load(cls, out: Path) -> "Store":
        folder = out / FOLDER
        store = cls(storage.load(Design, folder / _DESIGN, kind="study", version=_VERSION), folder)
        store._read_checkpoint(folder)
        return store

    @classmethod
    def open(cls, design: Design, out: Path, *, restart: bool = False) -> "Store":
        """Go on with the study in a folder of outputs, or begin one there."""
        folder = out / FOLDER
        if out.exists() and not out.is_dir():
            raise InputError(f"{out} is a file. Name a folder to write into.")
        store = cls(design, folder)
        if not restart and (folder / _CHECKPOINT).exists():
            store._read_checkpoint(folder)
        store.checkpoint()
        storage.save(design, folder / _DESIGN, kind="study", version=_VERSION)
        return store

    def add(self, result: Replication | Failure) -> None:
        progress = self.progress
        if isinstance(result, Failure):
            self.progress = replace(progress, failures=(*progress.failures, result))
            return
        row, headline = result.row.tobytes(), self.design.headline
        value = result.row["measures"][:, self.design.measures.index(headline)]
        with np.errstate(invalid="ignore"):  # A closed link takes infinite time.
            differences = result.links[1:] - result.links[0]
        self._unsaved.append(row)
        self.progress = replace(
            progress,
            links=progress.links.add(result.links),
            differences=progress.differences.add(differences),
            headline=progress.headline.add(value**2 if headline == CHANGE else value),
            finished=progress.finished + 1,
            checksum=zlib.crc32(row, progress.checksum),
        )
        if time.monotonic() >= self._due:
            self.checkpoint()

    def headline(self) -> Estimate:
        """By case: the mean of the headline measure, or the root mean square of the change."""
        mean = self.progress.headline.mean()
        return root(mean) if self.design.headline == CHANGE else mean

    def checkpoint(self) -> None:
        if self._folder is None:
            return
        began, log = time.monotonic(), self._folder / _LOG
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            log.touch()
            with log.open("r+b") as file:
                file.seek(self._saved * self.design.row.itemsize)
                file.writelines(self._unsaved)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"Cannot write {log}: {error.strerror}. Choose a writable place with room."
            ) from None
        self._saved, self._unsaved = self.progress.finished, []
        kind = "study checkpoint"
        storage.save(self.progress, self._folder / _CHECKPOINT, kind=kind, version=_VERSION)
        now = time.monotonic()
        self._due = now + max(_CHECKPOINT_S, _WORK_PER_CHECKPOINT * (now - began))

    def rows(self) -> NDArray[Any]:
        """A record of `Design.row` for each finished replication."""
        return np.frombuffer(self._logged() + b"".join(self._unsaved), self.design.row)

    def _logged(self) -> bytes:
        if self._folder is None or not (self._folder / _LOG).is_file():
            return b""
        with (self._folder / _LOG).open("rb") as file:
            return file.read(self._saved * self.design.row.itemsize)

    def _read_checkpoint(self, folder: Path) -> None:
        kind = "study checkpoint"
        progress = storage.load(Progress, folder / _CHECKPOINT, kind=kind, version=_VERSION)
        if not progress.finished:
            return
        if progress.fingerprint != self.progress.fingerprint:
            raise InputError(
                f"{folder.parent} holds {progress.tried:,} replications of a study with another "
                "model, feed, seed or settings. Choose another folder, or discard them with "
                "`--restart`."
            )
        self.progress, self._saved = progress, progress.finished
        if zlib.crc32(self._logged()) != progress.checksum:
            raise InputError(
                f"{folder / _LOG} is damaged. Restore it, or start over with `--restart`."
            )
