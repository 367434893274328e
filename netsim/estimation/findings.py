"""What the estimation found besides the flows: the OD tables, and how the fit went."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from netsim.core.arrays import Texts
from netsim.core.clock import DayType
from netsim.core.files import AnyPath
from netsim.estimation.usual import period_columns
from netsim.network.network import labels
from netsim.tables.matrix import write_matrix
from netsim.tables.write import write_table


@dataclass(frozen=True)
class Iteration:
    """One round of column generation."""

    day_type: str
    iteration: int
    objective: float
    routes_added: int


@dataclass(frozen=True)
class Suspect:
    """A detector that the others contradict. Both counts are for a mean day."""

    sensor_id: str
    count: float
    expected: float


@dataclass(frozen=True, eq=False)
class Findings:
    zone_id: Texts
    trips: sparse.csr_array
    """[DayType × periods + period, origin × zones + destination]: the vehicles that set off."""
    tastes: dict[str, float]
    """The seconds of cost that drivers see in each thing named."""
    suspects: tuple[Suspect, ...]
    iterations: tuple[Iteration, ...]

    def od_frame(self) -> pd.DataFrame:
        """A row for each type of day, period of departure and pair of zones that has trips."""
        cells, periods = self.trips.tocoo(), self.trips.shape[0] // len(DayType)
        origin, destination = np.divmod(cells.col, len(self.zone_id))
        return pd.DataFrame(
            {
                **period_columns(cells.row, periods),
                "origin": pd.Categorical.from_codes(origin, self.zone_id),
                "destination": pd.Categorical.from_codes(destination, self.zone_id),
                "trips": cells.data,
            }
        )

    def save_od(self, path: AnyPath) -> None:
        """Write the long table, or in `.omx` a matrix for each period, such as `weekday_0800`."""
        if Path(path).suffix.lower() != ".omx":
            return write_table(self.od_frame(), path)
        rows, zones = self.trips.shape[0], len(self.zone_id)
        when = period_columns(np.arange(rows), rows // len(DayType))
        matrices = {
            f"{day}_{start.replace(':', '')}": self.trips[[row]].toarray().reshape(zones, zones)
            for row, (day, start) in enumerate(zip(when["day_type"], when["start"], strict=True))
        }
        return write_matrix(self.zone_id, matrices, path)

    def summary(self) -> dict[str, object]:
        by_day = self.trips.sum(axis=1).reshape(len(DayType), -1).sum(axis=1)
        return {
            "trips": dict(zip(labels(DayType), by_day.tolist(), strict=True)),
            "iterations": [asdict(each) for each in self.iterations],
            "suspects": [asdict(each) for each in self.suspects],
            "tastes": self.tastes,
        }
