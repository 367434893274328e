"""The closures and works that a scenario announces, which every forecast of its model heeds."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from netsim.core.arrays import Ints
from netsim.core.clock import DAY_S, Clock
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.core.settings import Settings
from netsim.core.toml import parse_settings
from netsim.network.network import Network
from netsim.supply.changes import describe, link_changes
from netsim.supply.conditions import LinkChange
from netsim.supply.settings import Change


class _Entries(Settings):
    changes: tuple[Change, ...]


@dataclass(frozen=True, eq=False)
class Announced:
    changes: tuple[LinkChange, ...] = ()
    """Timed in seconds after midnight."""
    date: str | None = None
    """The ISO date of that midnight. Without one, they come back every day."""

    @classmethod
    def of(
        cls, network: Network, changes: Sequence[Change], date: dt.date | None, job: Job
    ) -> "Announced":
        when = f"on {date}" if date else "every day"
        for change in changes:
            if change.on_roads:
                job.note("given", "changes", f"{describe(change)}, {when}.")
            elif change.add_link:
                text = f"{describe(change)}: only a simulation builds links. Add it to the map."
                job.note("warning", "changes", text)
        on_roads = link_changes(network, [change for change in changes if change.on_roads])
        return cls(on_roads, date.isoformat() if date else None)

    @classmethod
    def daily(cls, network: Network, entries: Sequence[Mapping[str, Any]]) -> "Announced":
        """From entries with the keys of `[[changes]]`, which hold on any day."""
        changes = parse_settings(_Entries, {"changes": entries}, origin="The changes").changes
        if not all(change.on_roads for change in changes):
            raise InputError(
                "A forecast takes only changes to roads. For crowds use `with_events`."
            )
        return cls(link_changes(network, changes))

    def between(self, issued_s: Ints, horizon_s: float, clock: Clock) -> list[LinkChange]:
        """Those that forecasts issued at these instants may meet, timed as instants."""
        if not self.changes:
            return []
        if self.date is not None:
            days, longest_s = np.array([self.date], "datetime64[D]").astype(np.int64), np.inf
        else:
            today = clock.wall_s(issued_s) // DAY_S
            days = np.unique(today[:, None] + np.arange(-1, horizon_s // DAY_S + 2))
            longest_s = DAY_S  # Or it would overlap itself, and count twice.

        def instant_s(wall_s: float) -> float:
            time = pd.Timestamp(wall_s, unit="s")
            return float(time.tz_localize(clock.timezone, True, "shift_forward").timestamp())

        return [
            replace(
                change,
                start_s=instant_s(day * DAY_S + change.start_s),
                end_s=instant_s(day * DAY_S + min(change.end_s, change.start_s + longest_s)),
            )
            for day in days.tolist()
            for change in self.changes
        ]
