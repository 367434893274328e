"""What a study is about, and the shape of what each of its replications yields."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.job import Note
from netsim.network.network import Network
from netsim.studies.settings import StudySettings

CHANGE = "change"
"""The first measure of every subject: the relative change in the watched links' flows."""
LINK_MEASURES = ("flow_vph", "travel_time_s")

_FREE_TO_CHANGE = {"name", "replications", "precision", "counts", "probes"}
"""What a resumed study may alter. Its feeds may move, since the base shows what they held."""


class Trip(NamedTuple):
    name: str
    depart_s: float
    links: Ints
    """Its best route when nothing is uncertain."""
    seconds: float


@dataclass(frozen=True, eq=False)
class Case:
    """One combination of a scenario and swept values, with its base: the run without any luck."""

    name: str
    ratio_sd: float | None
    """Of the factors on the dividing ratios, if nothing else is uncertain."""
    links: Floats
    """[link measure, link]."""
    measures: Floats
    trips: tuple[Trip, ...]


@dataclass(frozen=True, eq=False)
class Design:
    title: str
    fingerprint: str
    settings: StudySettings
    network: Network
    watched: Bools
    cases: tuple[Case, ...]
    """The others are compared with the first, and only it ranks inputs and closures."""
    measures: tuple[str, ...]
    headline: str
    ranked: tuple[str, ...]
    """The inputs that get Sobol indices."""
    closures: Ints
    """The links that are closed in turn."""
    synthetic: bool
    notes: tuple[Note, ...]

    @property
    def outputs(self) -> tuple[str, ...]:
        """What the Sobol indices are of."""
        return *LINK_MEASURES, *self.measures

    @cached_property
    def row(self) -> np.dtype[np.void]:
        """The few numbers that are kept of each replication."""
        cases, outputs = len(self.cases), len(self.outputs)
        return np.dtype(
            [
                ("replication", "<i8"),
                ("measures", "<f8", (cases, len(self.measures))),
                ("route_s", "<f8", (cases, len(self.settings.trips))),
                ("best_s", "<f8", (cases, len(self.settings.trips))),
                ("variance", "<f8", (outputs if self.ranked else 0,)),
                ("first_order", "<f8", (len(self.ranked), outputs)),
                ("total", "<f8", (len(self.ranked), outputs)),
                ("closure_hours", "<f8", (len(self.closures),)),
                ("closure_unserved", "<f8", (len(self.closures),)),
            ]
        )


def fingerprint(settings: StudySettings, cases: Sequence[Case]) -> str:
    """Equal for two studies whose replications may be pooled."""
    digest = hashlib.sha256(settings.model_dump_json(exclude=_FREE_TO_CHANGE).encode())
    for case in cases:
        digest.update(case.links.tobytes() + case.measures.tobytes())
    return digest.hexdigest()


class Replication(NamedTuple):
    number: int
    row: NDArray[Any]
    """One record of `Design.row`."""
    links: Floats
    """[case, link measure, link], which is summed and not kept."""


class Failure(NamedTuple):
    number: int
    error: str
