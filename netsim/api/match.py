"""From GPS fixes to the links that were driven, all at once or as a feed comes in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.core.arrays import Ints
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.core.notebook import captioned
from netsim.network.geometry import Shapes
from netsim.network.network import Network
from netsim.observations.matching import matcher
from netsim.observations.matching.live import Tracker
from netsim.observations.matching.matched import Matched
from netsim.observations.matching.matcher import MAX_GAP_S, PARKED_S, Matcher
from netsim.observations.probes import read_probes
from netsim.observations.settings import ObservationSettings
from netsim.tables.read import TableSource


@dataclass(frozen=True, eq=False, repr=False)
class Matching:
    """GPS fixes, and the trips that they were matched to."""

    network: Network
    clock: Clock
    trips: Matched

    def to_frame(self) -> pd.DataFrame:
        """A row for each link driven, in driving order: `vehicle_id, link_id, enter, leave, trip`.

        Within a `trip` each link leads to the next. Its first `enter` and last `leave` are the
        times of its first and last fix, which may lie anywhere along their links.
        """
        return pd.DataFrame(
            {
                "vehicle_id": pd.Categorical.from_codes(
                    self.trips.vehicle, self.trips.probes.vehicle_id
                ),
                "link_id": self._link_ids(self.trips.link),
                "enter": self.clock.local(self.trips.enter_s.round(1)),
                "leave": self.clock.local(self.trips.leave_s.round(1)),
                "trip": self.trips.trip,
            }
        )

    def fixes(self) -> pd.DataFrame:
        """A row for each fix on a trip: `vehicle_id, time, link_id, offset_m, lon, lat`."""
        fixes = self.trips.fixes
        link, vehicle = self.trips.link[fixes.row], self.trips.vehicle[fixes.row]
        lon, lat = Shapes.of(self.network).points_at(link, fixes.fraction)
        return pd.DataFrame(
            {
                "vehicle_id": pd.Categorical.from_codes(vehicle, self.trips.probes.vehicle_id),
                "time": self.clock.local(fixes.time_s),
                "link_id": self._link_ids(link),
                "offset_m": (fixes.fraction * self.network.links.length_m[link]).round(1),
                "lon": lon.round(6),
                "lat": lat.round(6),
            }
        )

    def summary(self) -> dict[str, float]:
        return {
            "fixes": len(self.trips.probes.time_s),
            "matched_fixes": len(self.trips.fixes.row),
            "trips": len(np.unique(self.trips.trip)),
            "traversals": len(self.trips.link),
            "noise_m": round(self.trips.receiver.noise_m, 1),
        }

    def _link_ids(self, link: Ints) -> pd.Categorical:
        links = self.network.links
        return pd.Categorical.from_codes(links.original[link], links.id)

    def _repr_html_(self) -> str:
        return captioned(self, self.to_frame())

    def __repr__(self) -> str:
        return "<Matching: {matched_fixes:,} of {fixes:,} fixes on {trips:,} trips>".format(
            **self.summary()
        )


def match(
    source: ScenarioSource | Network,
    probes: TableSource | None = None,
    *,
    timezone: str | None = None,
    noise_m: float | None = None,
    max_gap_s: float = MAX_GAP_S,
    parked_s: float = PARKED_S,
    job: Job | None = None,
) -> Matching:
    """Match GPS fixes to a map. Parked and empty vehicles are left out.

    Args:
        source: A map, or a scenario, which also gives the clock and the format of the probes.
        probes: The fixes; the scenario's own by default.
        timezone: Of times without an offset; the scenario's, or else UTC.
        noise_m: The standard deviation of a fix's error in each direction; measured by default.
        max_gap_s: A longer silence ends a trip. A shorter one, as in a tunnel, is bridged.
        parked_s: A vehicle that stays in one place for longer is parked, and ends its trip.
    """
    job = job or Job()
    network, clock, settings = _open(source, timezone, job)
    if (probes := settings.probes if probes is None else probes) is None:
        raise InputError("There are no GPS fixes to match. Name their file with --probes.")
    with job.stage("probes"):
        fixes = read_probes(probes, network=network, clock=clock, settings=settings, job=job)
    trips = matcher.match(
        network, fixes, noise_m=noise_m, max_gap_s=max_gap_s, parked_s=parked_s, job=job
    )
    return Matching(network, clock, trips)


class LiveMatcher:
    """Matches a feed as it comes in, with the options of `match`. It is for one thread."""

    def __init__(
        self,
        source: ScenarioSource | Network,
        *,
        timezone: str | None = None,
        noise_m: float | None = None,
        max_gap_s: float = MAX_GAP_S,
        parked_s: float = PARKED_S,
        job: Job | None = None,
    ) -> None:
        self._network, self._clock, self._settings = _open(source, timezone, job or Job())
        prepared = Matcher(self._network, max_gap_s=max_gap_s, parked_s=parked_s)
        self._tracker = Tracker(prepared, noise_m)

    @property
    def waiting(self) -> int:
        """How many fixes are held until later ones settle them."""
        return self._tracker.waiting

    def update(self, probes: TableSource, *, job: Job | None = None) -> pd.DataFrame:
        """Take new fixes, and return `vehicle_id, link_id, enter, leave` of the links now settled.

        Each traversal is returned once, about two fixes after the vehicle has left the link.
        """
        job = job or Job()
        batch = read_probes(
            probes, network=self._network, clock=self._clock, settings=self._settings, job=job
        )
        return self._frame(self._tracker.update(batch, job))

    def flush(self, *, job: Job | None = None) -> pd.DataFrame:
        """End every trip, and return the links that were still unsettled."""
        return self._frame(self._tracker.update(None, job or Job()))

    def _frame(self, trips: Matched) -> pd.DataFrame:
        return Matching(self._network, self._clock, trips).to_frame().drop(columns="trip")


def _open(
    source: ScenarioSource | Network, timezone: str | None, job: Job
) -> tuple[Network, Clock, ObservationSettings]:
    if isinstance(source, Network):
        return source, Clock(timezone or "UTC"), ObservationSettings()
    scenario = load_scenario(source)
    if timezone is not None:
        scenario = scenario.model_copy(update={"timezone": timezone})
    inputs = Inputs(scenario, job)
    return inputs.network, inputs.clock, scenario.observations
