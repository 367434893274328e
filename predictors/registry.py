"""Predictors by name: those built in, and those that installed packages add."""

from importlib.metadata import EntryPoint, entry_points
from typing import Any

from predictors.predictor import Predictor

ENTRY_POINT_GROUP = "netsim.predictors"
BUILT_IN = {
    "auto": "predictors.auto.predictor:Auto",
    "last-value": "predictors.baselines:LastValue",
    "historical-mean": "predictors.baselines:HistoricalMean",
    "autoregression": "predictors.autoregression:Autoregression",
    "holt-winters": "predictors.holt_winters:HoltWinters",
    "double-seasonal": "predictors.holt_winters:DoubleSeasonal",
    "hwt": "predictors.holt_winters:HoltWintersTaylor",
    "space-time": "predictors.space_time:SpaceTime",
}


def names() -> list[str]:
    """Every name that `make` accepts."""
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def make(name: str = "auto", **options: Any) -> Predictor:
    """A new, unfitted predictor. The options go to its class."""
    if name in BUILT_IN:
        point = EntryPoint(name, BUILT_IN[name], ENTRY_POINT_GROUP)
    elif name in names():
        point = entry_points(group=ENTRY_POINT_GROUP)[name]
    else:
        raise ValueError(f"No predictor is named {name!r}. Use one of {', '.join(names())}.")
    predictor = point.load()(**options)
    if not isinstance(predictor, Predictor):
        raise ValueError(f"{point.value} must be a subclass of predictors.Predictor.")
    return predictor
