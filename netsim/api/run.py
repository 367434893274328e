"""The whole chain in one call: calibrate, forecast, route, and ask how robust the forecast is."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netsim.api.calibrate import fit_model
from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.api.shipped import DEFAULT_EXAMPLE
from netsim.api.synthetic import synthetic_counts
from netsim.core.arrays import Floats
from netsim.core.clock import DAY_S, SLOT_S
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_folder
from netsim.core.job import Job, Note
from netsim.core.notebook import captioned
from netsim.forecast.forecast import Forecast
from netsim.forecast.model import Model
from netsim.guidance.route import Route
from netsim.guidance.router import Router
from netsim.observations.records import Counts, Probes
from netsim.studies.quick import ratio_study
from netsim.studies.study import Study
from netsim.tables.write import write_table

_EXAMPLE_TRIPS = 40
_REPLICATIONS, _FEWEST_REPLICATIONS, _LARGE_MAP_LINKS = 50, 5, 50_000


@dataclass(frozen=True)
class ExampleTrip:
    """One trip, on the route that is advised and on the one that is best on empty roads."""

    advised: Route
    free_flow: Route
    free_flow_s: float
    """What the free-flow route takes through the forecast."""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `run` found. Its model has seen only what was observed before the issue time."""

    title: str
    model: Model
    forecast: Forecast
    routes: pd.DataFrame
    example: ExampleTrip | None
    study: Study | None
    """How far the forecast moves when the dividing ratios are wrong."""
    counts: Counts | None
    """All that the detectors saw, before the issue time and after it."""
    notes: tuple[Note, ...]
    seconds: dict[str, float]

    def save(self, folder: AnyPath) -> None:
        """Write `model/`, `forecast.parquet` and `routes.csv` into a folder."""
        with whole_folder(folder) as draft:
            self.model.save(draft / "model")
            self.forecast.save(draft / "forecast.parquet")
            write_table(self.routes, draft / "routes.csv")

    def __repr__(self) -> str:
        return f"<Run of {self.title}: {self.model!r}, {self.forecast!r}>"

    def _repr_html_(self) -> str:
        return captioned(self.model, self.forecast.busiest())


def run(scenario: ScenarioSource = DEFAULT_EXAMPLE, *, job: Job | None = None) -> Run:
    """Take a scenario through the whole chain. Without observations it makes synthetic counts."""
    job = job or Job()
    inputs = Inputs(load_scenario(scenario), job)
    settings = inputs.scenario.run
    counts, probes = inputs.counts, inputs.probes
    synthetic = counts is None and probes is None
    if synthetic:
        counts = synthetic_counts(inputs, job)
    issued_s = _issue_time(inputs, counts, probes, job)

    # What follows the issue time stays out of the model, so that it can judge the forecast.
    past_counts = None if counts is None else counts.between(counts.start_s, issued_s)
    past_probes = None if probes is None else probes.between(-np.inf, issued_s)
    model = replace(fit_model(inputs, past_counts, past_probes, job), synthetic=synthetic)
    [issued] = inputs.clock.local(np.array([issued_s]))
    forecast = model.forecast(
        issued, counts=past_counts, probes=past_probes, horizon_min=settings.horizon_min, job=job
    )

    with job.stage("routes"):
        router, trips = Router(model, forecast), _draw_trips(inputs, issued)
        drawn = router.routes(trips, job=job)
        routes = drawn if settings.queries is None else router.routes(settings.queries, job=job)
        example = _example(router, trips[drawn["seconds"].notna()], issued_s)
    study = None
    if replications := _replications(settings.replications, len(inputs.network.links)):
        with job.stage("Monte Carlo"):
            seed = inputs.scenario.seed
            study = ratio_study(
                model, past_counts, issued_s, replications=replications, seed=seed, job=job
            )
    notes = tuple(job.notes)
    return Run(inputs.title, model, forecast, routes, example, study, counts, notes, job.seconds)


def _replications(asked: int | None, links: int) -> int:
    """Each factorises a matrix, whose cost on a dense grid of streets outgrows the map's size."""
    if asked is not None:
        return asked
    return max(int(_REPLICATIONS * min(_LARGE_MAP_LINKS / links, 1) ** 2), _FEWEST_REPLICATIONS)


def _issue_time(inputs: Inputs, counts: Counts | None, probes: Probes | None, job: Job) -> int:
    if counts is not None:
        start_s, slot_s, activity = counts.start_s, counts.slot_s, np.nansum(counts.count, axis=1)
    else:
        assert probes is not None
        start_s, slot_s = int(probes.time_s.min() // SLOT_S * SLOT_S), SLOT_S
        activity = np.bincount(((probes.time_s - start_s) // SLOT_S).astype(np.int64))
    if (at := inputs.scenario.run.at) is None:
        issued_s = start_s + slot_s * _busiest_hour(activity, slot_s)
        job.note("assumed", "forecast", "It is issued for the busiest hour of the last day seen.")
    elif (issued_s := int(inputs.clock.instant(at))) < start_s + slot_s:
        [first] = inputs.clock.local(np.array([start_s]))
        raise InputError(
            f"`run.at` is {at}, but the observations begin at {first:%Y-%m-%d %H:%M}. "
            "Choose a later time, so that there is a history to learn from."
        )
    return issued_s


def _busiest_hour(activity: Floats, slot_s: int) -> int:
    """The slot that starts the last day's busiest hour, leaving half the records before it."""
    earliest = max(len(activity) - DAY_S // slot_s, (len(activity) + 1) // 2)
    width = max(3600 // slot_s, 1)
    total = np.cumsum(np.r_[0, activity[earliest:]])
    hourly = total[width:] - total[:-width]
    return earliest + (int(hourly.argmax()) if len(hourly) else 0)


def _draw_trips(inputs: Inputs, depart: pd.Timestamp) -> pd.DataFrame:
    """Queries between links, drawn as the demand's trips are."""
    demand, ids = inputs.demand, inputs.network.links.id
    rng = np.random.default_rng([inputs.scenario.seed, 2])
    trips = sum((layer.trips for layer in demand.layers), np.full((len(demand.zones),) * 2, 1e-9))
    pairs = rng.choice(trips.size, _EXAMPLE_TRIPS, p=trips.ravel() / trips.sum())
    ends = {}
    spreads = {"from_link": demand.zones.origins, "to_link": demand.zones.destinations}
    for (name, spread), zones in zip(spreads.items(), divmod(pairs, len(trips)), strict=True):
        # The largest of weights over exponential draws is a draw by those weights.
        weights = spread[zones].toarray()
        ends[name] = ids[(weights / rng.exponential(size=weights.shape)).argmax(axis=1)]
    return pd.DataFrame({"query_id": np.arange(1, _EXAMPLE_TRIPS + 1), "depart": depart, **ends})


def _example(router: Router, trips: pd.DataFrame, depart_s: int) -> ExampleTrip | None:
    """The trip that gains most from the forecast, or the longest if none gains."""
    empty = Router(Model.free_flow(router.model.network))
    found = []
    for ends in zip(trips["from_link"], trips["to_link"], strict=True):
        advised, free = (planner.route(*ends, depart=depart_s) for planner in (router, empty))
        found.append(ExampleTrip(advised, free, router.along(free.links, depart=depart_s).seconds))
    return max(
        found,
        key=lambda trip: (round(trip.free_flow_s - trip.advised.seconds), trip.advised.metres),
        default=None,
    )
