"""The study file."""

import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from netsim.core.settings import ScenarioPath, Settings
from netsim.estimation.settings import Form
from netsim.guidance.loop.settings import Strategy
from netsim.supply.settings import Change, Place

FORMAT_VERSION = 1
_OF_FORECASTS = {"at", "counts", "probes", "horizon_min", "completion", "hold_times"}

Share = Annotated[float, Field(ge=0, le=1)]
Rule = Literal["published", "renormalised"]
SubjectName = Literal["forecast", "simulation", "guidance"]


class Ratios(Settings):
    """Abadi's experiment: some dividing ratios are multiplied by a Gaussian of mean one."""

    share: Share = 0.5
    sd: NonNegativeFloat = 0.1**0.5
    rule: Rule | None = None
    """Without one, the study has a case for each."""


class Factor(Settings):
    """A lognormal factor of mean one."""

    sd: NonNegativeFloat = 0.1


class Incidents(Settings):
    """They strike at random, on each link in proportion to the distance driven there."""

    per_hour: Annotated[float, Field(ge=0, le=1000)] = 1.0
    duration_min: PositiveFloat = 30.0
    """The mean of an exponential distribution."""
    capacity_factor: Share = 0.2


class Outages(Settings):
    share: Share = 0.1
    """Each detector's chance of being out."""


class Sensed(Settings):
    share: Share
    """Of all links, those that keep their detector. Which ones is drawn anew each time."""


class Guided(Settings):
    """Who is guided, and the minute at which each driver leaves."""

    share: Share = 0.3
    advice: Strategy = "spread"
    spread: Share = 0.0
    """The share is drawn evenly from this much below to this much above, within 0 and 1."""


class Uncertainty(Settings):
    """What is drawn anew in each replication. An input that is left out is certain."""

    ratios: Ratios | None = None
    demand_level: Factor | None = None
    """One factor on all trips."""
    demand_pattern: Factor | None = None
    """A factor on each zone's departures, and another on its arrivals."""
    capacity: Factor | None = None
    """A factor on each link's."""
    incidents: Incidents | None = None
    detector_noise: Factor | None = None
    """A factor on all that each detector counts."""
    outages: Outages | None = None
    sensed: Sensed | None = None
    guided: Guided | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name, value in self if value is not None)


class CaseSettings(Settings):
    """A scenario to compare with the one that is studied, which it adds changes to."""

    name: Annotated[str, Field(min_length=1)]
    changes: Annotated[tuple[Change, ...], Field(min_length=1)]


class TripSettings(Settings):
    """A trip whose best route is followed through the replications. An end is a link or a point."""

    name: str = ""
    origin: str | Place
    destination: str | Place
    after_min: NonNegativeFloat = 0.0
    """When it leaves, from the issue time or the start of the simulation."""


class Closures(Settings):
    """The search for the links whose loss costs most, each of which is closed in turn."""

    links: tuple[str, ...] = ()
    """The candidates' ids."""
    busiest: PositiveInt = 10
    """Without `links`: how many of the busiest stretches of road to try."""
    replications: PositiveInt = 10
    """Only this many replications try them, since each closure is a run of its own."""
    unserved_min: NonNegativeFloat = 30.0
    """The cost of a trip that a closure cuts off."""


def _flatten(table: Any) -> Any:
    """TOML reads `ratios.sd = [...]` as a table within a table."""

    def leaves(prefix: str, values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, value in values.items():
            if isinstance(value, dict):
                yield from leaves(f"{prefix}{key}.", value)
            elif isinstance(value, str | int | float):
                raise ValueError(f"give `{prefix}{key}` a list of values, in square brackets")
            else:
                yield f"{prefix}{key}".removeprefix("uncertainty."), value

    return dict(leaves("", table)) if isinstance(table, dict) else table


Sweep = Annotated[
    dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]], BeforeValidator(_flatten)
]


class StudySettings(Settings):
    """By default, Abadi's experiment."""

    name: str = ""
    subject: SubjectName = "forecast"
    replications: PositiveInt = 1000
    """With a `precision`, the most to run."""
    precision: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Stop once the standard error of `measure` is this share of it, in every case."""
    measure: str | None = None
    """The one that the precision and the charts are about. Each subject has a default."""
    seed: NonNegativeInt = 0

    at: dt.datetime | None = None
    counts: ScenarioPath | None = None
    probes: ScenarioPath | None = None
    horizon_min: Annotated[int, Field(gt=0, le=1440)] = 15
    """By default the longest of Abadi's experiment."""
    completion: Form | None = None
    """By default the model's own."""
    hold_times: bool | None = None
    """Keep the base's travel times in every run, which is far quicker. By default they are held
    if only the ratios are uncertain and there are no trips."""

    uncertainty: Uncertainty = Uncertainty(ratios=Ratios())
    sweep: Sweep = Field(default_factory=dict)
    """Values for `completion` or for keys of `uncertainty`. Each combination is a case."""
    cases: tuple[CaseSettings, ...] = ()
    trips: tuple[TripSettings, ...] = ()
    closures: Closures | None = None
    rank_inputs: bool = False
    """Whether to estimate Sobol indices, which takes a run more for each input, and one."""

    @model_validator(mode="after")
    def _suits_subject(self) -> Self:
        if len({case.name for case in self.cases}) < len(self.cases):
            raise ValueError("two of the [[cases]] have the same name. Rename one")
        if self.subject == "forecast":
            if self.closures is not None:
                raise ValueError(
                    '`closures` needs drivers who go round them. Set subject = "simulation"'
                )
            return self
        if "uncertainty" not in self.model_fields_set and not self.sweep:
            raise ValueError("say what is uncertain, in a table such as [uncertainty.demand_level]")
        given = self.model_dump(exclude_unset=True, exclude_none=True).keys() | self.sweep.keys()
        if stray := sorted(given & _OF_FORECASTS):
            raise ValueError(
                f"`{stray[0]}` is for a study of a forecast. Remove it: the scenario's "
                "[simulation] sets the period"
            )
        return self
