"""What a study repeats: a forecast, a simulation or the closed loop."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.forecast.forecast import Forecast
from netsim.forecast.model import Model
from netsim.guidance.router import Router
from netsim.network.network import Network
from netsim.studies.draws import Draws


@dataclass(frozen=True, eq=False)
class Outcome:
    """One run of a subject."""

    start_s: float
    slot_s: float
    count: Floats
    """[slot, link], like the next."""
    travel_time_s: Floats
    """Infinite while a link is closed."""
    measures: dict[str, float]
    """Figures for the whole network."""

    @cached_property
    def links(self) -> Floats:
        """[2, link]: the means over the period of vehicles an hour, and of travel time."""
        flow_vph = self.count.mean(axis=0, dtype=float) * (3600 / self.slot_s)
        return np.array([flow_vph, self.travel_time_s.mean(axis=0, dtype=float)], np.float32)


class Subject(ABC):
    """It travels to each worker once, by pickle, and a worker's threads may share it."""

    inputs: tuple[str, ...]
    """The uncertainties that it heeds."""
    headline: str
    """The measure that a study of it is about, unless told otherwise."""

    def __init__(self, model: Model) -> None:
        self.model = model
        """The network and the clock, and the times that a trip meets after the period."""

    @abstractmethod
    def run(self, draws: Draws, closed: Ints | None = None) -> Outcome:
        """The same draws must give the same outcome. `closed` links are shut throughout."""

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def sensed(self) -> Ints:
        """The links with a detector."""
        return np.zeros(0, np.int64)

    @property
    def watched(self) -> Bools:
        """The links over which the relative change is taken."""
        return self.network.links.is_original

    def router(self, outcome: Outcome) -> Router:
        """Routes through an outcome's travel times."""
        issued_s, slot_s = np.array([outcome.start_s], np.int64), int(outcome.slot_s)
        count, seconds = outcome.count[None], outcome.travel_time_s[None]
        tables = count, count, count, seconds, seconds, seconds  # It has no intervals.
        forecast = Forecast(self.network, self.model.clock, issued_s, slot_s, *tables)
        return self._router.with_forecast(forecast)

    @cached_property
    def _router(self) -> Router:
        # Prepared at once, or ties might break one way in early runs and another in later ones.
        return Router(self.model).prepare(0)

    def __getstate__(self) -> dict[str, Any]:
        # A router holds locks and workspaces, so each worker builds its own.
        return {name: value for name, value in vars(self).items() if name != "_router"}
