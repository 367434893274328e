"""What a study found, as tables. A column ending in `_error` is a Monte Carlo standard error."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_folder
from netsim.core.notebook import captioned
from netsim.studies.design import CHANGE, LINK_MEASURES, Design
from netsim.studies.statistics import Estimate, Moments, quantile, ratio_of_means, root, share
from netsim.studies.store import Progress, Store
from netsim.tables.write import write_table

_TIE_S = 1.0
"""A route within this of the fastest is still the best."""
_CONVERGENCE_POINTS = 60


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A Monte Carlo study's results. Each `difference` is from the first case, on the same luck."""

    design: Design
    progress: Progress
    rows: NDArray[Any]

    @classmethod
    def of(cls, store: Store) -> "Study":
        return cls(store.design, store.progress, store.rows())

    @classmethod
    def load(cls, folder: AnyPath) -> "Study":
        """Open the folder that a study was run into, whether or not it finished."""
        return cls.of(Store.load(Path(folder)))

    @property
    def sensitivity(self) -> float:
        """Of the first case: the relative change in the flows, over that in the dividing ratios."""
        return float(self.cases()["sensitivity"].iloc[0])

    @property
    def sensitivity_error(self) -> float:
        return float(self.cases()["sensitivity_error"].iloc[0])

    def cases(self) -> pd.DataFrame:
        """A row for each case: its relative change, and its sensitivity if only ratios vary."""
        change = root(Moments.of(self.rows["measures"][:, :, 0] ** 2).mean())
        sd = np.array([case.ratio_sd for case in self.design.cases], float)
        sd[sd == 0] = np.inf
        sensitivity = Estimate(change.value / sd, change.error / sd)
        columns = _columns(change=change, sensitivity=sensitivity)
        return pd.DataFrame({"case": self._case_names, **columns})

    def measures(self) -> pd.DataFrame:
        """A row for each case and figure of the whole network, with its distribution."""
        design, values = self.design, self.rows["measures"]
        return pd.DataFrame(
            {"case": case.name, "measure": name, "base": case.measures[column]}
            | _distribution(values[:, row, column], values[:, 0, column])
            for row, case in enumerate(design.cases)
            for column, name in enumerate(design.measures)
        )

    def links(self, case: int | str = 0) -> pd.DataFrame:
        """A row for each link: its flow and its travel time over the period, in one case.

        Args:
            case: Its name, or its row in `cases()`.
        """
        case = self._case_row(case)
        links, progress = self.design.network.links, self.progress
        mean, sd = _of_case(progress.links, case).mean(), _of_case(progress.links, case).sd()
        columns: dict[str, Any] = {"link_id": links.id, "name": links.name}
        for row, name in enumerate(LINK_MEASURES):
            found = {"mean": mean, "sd": sd}
            if case:
                found["difference"] = _of_case(progress.differences, case - 1).mean()
            columns[f"{name}_base"] = self.design.cases[case].links[row]
            columns |= {f"{name}_{key}": value[row] for key, value in _columns(**found).items()}
        return pd.DataFrame(columns)

    def trips(self) -> pd.DataFrame:
        """A row for each case and trip: the seconds on its planned route, and how that holds up."""
        route_s = self.rows["route_s"]
        lost_s = np.maximum(route_s - self.rows["best_s"], 0)
        return pd.DataFrame(
            {"case": case.name, "trip": trip.name, "base": trip.seconds}
            | _distribution(route_s[:, row, column], route_s[:, 0, column])
            | _numbers(
                stays_best=share(lost_s[:, row, column] <= _TIE_S),
                lost_s=Moments.of(lost_s[:, row, column]).mean(),
            )
            for row, case in enumerate(self.design.cases)
            for column, trip in enumerate(case.trips)
        )

    def inputs(self) -> pd.DataFrame:
        """A row for each output and input: the shares of the output's variance due to the input.

        `first_order` is the input's share alone, and `total` includes what it does with others.
        """
        rows = self.rows
        return pd.DataFrame(
            {"output": output, "input": name}
            | _numbers(
                **{
                    index: ratio_of_means(rows[index][:, row, column], rows["variance"][:, column])
                    for index in ("first_order", "total")
                }
            )
            for column, output in enumerate(self.design.outputs)
            for row, name in enumerate(self.design.ranked)
        )

    def closures(self) -> pd.DataFrame:
        """A row for each link that was closed, the most costly first."""
        if (settings := self.design.settings.closures) is None:
            return pd.DataFrame()
        links, rows = self.design.network.links, self.design.closures
        hours, unserved = self.rows["closure_hours"], self.rows["closure_unserved"]
        found = {
            "cost_hours": hours + unserved * settings.unserved_min / 60,
            "vehicle_hours": hours,
            "unserved": unserved,
        }
        columns = _columns(**{name: Moments.of(each).mean() for name, each in found.items()})
        frame = pd.DataFrame({"link_id": links.id[rows], "name": links.name[rows], **columns})
        return frame.sort_values("cost_hours", ascending=False, kind="stable", ignore_index=True)

    def replications(self) -> pd.DataFrame:
        """A row for each finished replication and case."""
        cases = len(self.design.cases)
        values = self.rows["measures"].reshape(-1, len(self.design.measures))
        return pd.DataFrame(
            {
                "replication": self.rows["replication"].repeat(cases),
                "case": np.tile(self._case_names, len(self.rows)),
                **dict(zip(self.design.measures, values.T, strict=True)),
            }
        )

    def convergence(self) -> pd.DataFrame:
        """Each case's estimate of the headline measure, as it stood after fewer replications."""
        headline = self.design.headline
        values = self.rows["measures"][:, :, self.design.measures.index(headline)]
        frames = []
        for count in np.unique(np.geomspace(1, max(len(values), 1), _CONVERGENCE_POINTS).round()):
            first = values[: int(count)]
            squared = headline == CHANGE
            found = root(Moments.of(first**2).mean()) if squared else Moments.of(first).mean()
            keys = {"replications": int(count), "case": self._case_names}
            frames.append(pd.DataFrame(keys | _columns(estimate=found)))
        return pd.concat(frames, ignore_index=True)

    def failures(self) -> pd.DataFrame:
        """A row for each replication that failed."""
        seed = self.design.settings.seed
        failed = [(seed, *failure) for failure in self.progress.failures]
        return pd.DataFrame(failed, columns=["seed", "replication", "error"])

    def summary(self) -> dict[str, Any]:
        tables = {name: table.to_dict("records") for name, table in self._small_tables().items()}
        return {
            "subject": self.design.settings.subject,
            "seed": self.design.settings.seed,
            "replications": len(self.rows),
            "sensitivity": self.sensitivity,
            "sensitivity_error": self.sensitivity_error,
            "synthetic": self.design.synthetic,
            **tables,
        }

    def save(self, folder: AnyPath) -> None:
        """Write the tables. One with no rows is left out."""
        by_case = [self.links(row).assign(case=name) for row, name in enumerate(self._case_names)]
        tables = {f"{name}.csv": table for name, table in self._small_tables().items()} | {
            "links.parquet": self.links(),
            "links-by-case.parquet": pd.concat(by_case, ignore_index=True),
            "replications.parquet": self.replications(),
        }
        with whole_folder(folder) as draft:
            for name, table in tables.items():
                if len(table):
                    write_table(table, draft / name)
                else:  # It may be left from an earlier study.
                    (Path(folder) / name).unlink(missing_ok=True)

    @property
    def _case_names(self) -> list[str]:
        return [case.name for case in self.design.cases]

    def _case_row(self, case: int | str) -> int:
        names = self._case_names
        if case in names:
            return names.index(str(case))
        if isinstance(case, str) or not -len(names) <= case < len(names):
            raise InputError(
                f"The study has no case {case!r}. Give a row of `cases()`, counting from 0, or one "
                f"of: {', '.join(map(repr, names))}."
            )
        return case % len(names)

    def _small_tables(self) -> dict[str, pd.DataFrame]:
        tables = self.cases, self.measures, self.trips, self.inputs, self.closures, self.failures
        return {table.__name__: table() for table in tables}

    def _repr_html_(self) -> str:
        return captioned(self, self.measures())

    def __repr__(self) -> str:
        return (
            f"<Study of {self.design.title}: {len(self.rows):,} replications of "
            f"{'; '.join(self._case_names)}>"
        )


def _of_case(moments: Moments, case: int) -> Moments:
    return Moments(moments.origin[case], moments.sums[:, case])


def _columns(**estimates: Estimate) -> dict[str, Floats]:
    return {
        column: values
        for name, estimate in estimates.items()
        for column, values in zip((name, f"{name}_error"), estimate, strict=True)
    }


def _numbers(**estimates: Estimate) -> dict[str, Any]:
    return {column: float(value) for column, value in _columns(**estimates).items()}


def _distribution(values: Floats, first_case: Floats) -> dict[str, Any]:
    moments = Moments.of(values)
    return _numbers(
        mean=moments.mean(),
        sd=moments.sd(),
        low=quantile(values, 0.05),
        median=quantile(values, 0.5),
        high=quantile(values, 0.95),
        difference=Moments.of(values - first_case).mean(),
    )
