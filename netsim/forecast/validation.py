"""How forecasts for links without a detector compare with what hidden detectors counted there."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.core.files import AnyPath
from netsim.core.job import Note
from netsim.core.notebook import captioned
from netsim.network.network import Network
from netsim.tables.write import write_table

BUSY_VPH = 100.0
"""Links and hours that usually carry less are not scored: their counts are mostly chance."""
WINDOW_MIN = 30


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Forecasts for hidden detectors, each from a model that was fitted without them."""

    title: str
    network: Network
    records: pd.DataFrame
    """A row for each scored record, with `link_id`, `road_class`, `fold`, `issued`, `horizon_min`,
    `observed`, and the forecast's `count`, `count_low` and `count_high`."""
    slot_min: int
    """The length of a record."""
    folds: int
    synthetic: bool
    notes: tuple[Note, ...]

    @cached_property
    def windows(self) -> pd.DataFrame:
        """The records summed over each forecast's first half hour, where none is missing."""
        slots = max(WINDOW_MIN // self.slot_min, 1)
        first = self.records[self.records["horizon_min"] <= slots * self.slot_min]
        sums = (
            first.assign(inside=_inside(first))
            .groupby(["link_id", "road_class", "issued"], observed=True, as_index=False)
            .agg(
                observed=("observed", "sum"),
                count=("count", "sum"),
                inside=("inside", "mean"),
                slots=("count", "size"),
            )
        )
        return sums[sums["slots"] == slots].assign(minutes=slots * self.slot_min)

    def overall(self) -> dict[str, float]:
        """The scores of the first half hour, over all hidden links."""
        return dict(_scores(self.windows.assign(all=0), "all").drop(columns="all").iloc[0])

    def by_class(self) -> pd.DataFrame:
        return _scores(self.windows, "road_class")

    def by_link(self) -> pd.DataFrame:
        return _scores(self.windows, "link_id").drop(columns="links")

    def by_horizon(self) -> pd.DataFrame:
        """The scores of single records, by the minutes from the issue to their end."""
        records = self.records.assign(inside=_inside(self.records), minutes=self.slot_min)
        return _scores(records, "horizon_min")

    def summary(self) -> dict[str, object]:
        return {
            **self.overall(),
            "links": int(self.windows["link_id"].nunique()),
            "folds": self.folds,
            "synthetic": self.synthetic,
            "by_class": self.by_class().to_dict("records"),
            "by_horizon": self.by_horizon().to_dict("records"),
        }

    def save(self, folder: AnyPath) -> None:
        """Write the scores by class, horizon and link, and the records behind them."""
        for name, table in (
            ("classes.csv", self.by_class()),
            ("horizons.csv", self.by_horizon()),
            ("links.csv", self.by_link()),
            ("records.parquet", self.records),
        ):
            write_table(table, Path(folder) / name)

    def _repr_html_(self) -> str:
        return captioned(self, self.by_class())

    def __repr__(self) -> str:
        scores, label = self.overall(), " synthetic" * self.synthetic
        return f"<Validation on {scores['links']:,.0f}{label} detectors of {self.title}>"


def _inside(records: pd.DataFrame) -> pd.Series:
    inside = records["observed"].between(records["count_low"], records["count_high"])
    return inside.astype(float).where(records["count_low"].notna())


def _scores(rows: pd.DataFrame, key: str) -> pd.DataFrame:
    """GEH is of hourly rates. RMSPE leaves out counts of zero."""
    observed, made = rows["observed"].astype(float), rows["count"].astype(float)
    miss = made - observed
    geh = np.sqrt(2 * miss**2 / (made + observed + 1e-9) * 60 / rows["minutes"])
    parts = rows[[*{key, "link_id", "inside"}]].assign(
        observed=observed,
        miss=miss,
        size=miss.abs(),
        relative=(miss / observed.where(observed > 0)) ** 2,
        close=geh < 5,
    )
    groups = parts.groupby(key, observed=True)
    total = groups["observed"].sum().where(lambda vehicles: vehicles > 0)
    scores = {
        "links": groups["link_id"].nunique(),
        "wape_pct": 100 * groups["size"].sum() / total,
        "rmspe_pct": 100 * np.sqrt(groups["relative"].mean()),
        "bias_pct": 100 * groups["miss"].sum() / total,
        "geh_under_5": groups["close"].mean(),
        "coverage": groups["inside"].mean(),
    }
    return pd.DataFrame(scores).reset_index()
