"""The service's own "now"."""

import math
import time
from dataclasses import dataclass, field

from netsim.core.errors import InputError

_FASTEST = 1e6
LATEST_S = 7e9
"""A fast clock stops here, in 2191, short of the last time that can be routed."""


@dataclass
class ServiceClock:
    """Real time, or a clock that runs from `start_s` at some multiple of it."""

    start_s: float | None = None
    speed: float = 1.0
    """At zero it stands still, and moves only by `set`."""
    _began_s: float = field(default_factory=time.monotonic, init=False)

    def __post_init__(self) -> None:
        if not 0 <= self.speed <= _FASTEST:
            raise InputError(f"The speed is {self.speed:g}. Give 0 to {_FASTEST:,.0f}.")
        if self.start_s is None and self.speed != 1:
            raise InputError("A speed needs feeds to replay or a time to start at. Give one.")

    def now_s(self) -> float:
        if self.start_s is None:
            return time.time()
        return min(self.start_s + self.speed * (time.monotonic() - self._began_s), LATEST_S)

    def set(self, instant_s: float) -> None:
        self.start_s, self._began_s = instant_s, time.monotonic()

    def wait_s(self, instant_s: float) -> float:
        """The real seconds until it shows this instant."""
        return max(instant_s - self.now_s(), 0) / self.speed if self.speed else math.inf
