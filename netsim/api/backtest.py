"""Score predictors on the last days of a user's own counts or probes."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

from netsim.api.inputs import Inputs
from netsim.api.scenario import Scenario, ScenarioSource, load_scenario
from netsim.api.shipped import SCENARIO_FILE
from netsim.core.clock import Clock
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.forecast.backtest.counts import Backtest, backtest_counts
from netsim.forecast.backtest.speeds import SpeedBacktest, backtest_speeds_on
from netsim.forecast.predictor_settings import Choice, PredictorSettings
from netsim.observations.counts import read_counts
from netsim.tables.formats import TableSource
from predictors.speeds.forecaster import SPEED_METHODS


def backtest(
    counts: TableSource | Scenario,
    *,
    predictors: Sequence[Choice] = (),
    test_days: int = 7,
    horizons_min: Sequence[float] = (15, 30, 60),
    neighbours: AnyPath | None = None,
    level: float = 0.9,
    timezone: str | None = None,
    holidays: Sequence[str] = (),
    job: Job | None = None,
) -> Backtest:
    """Forecast the last `test_days` days of counts as if they were live.

    Args:
        counts: A table of counts, or a scenario that names one. A scenario also gives its clock,
            its network's neighbours and its choice of predictors.
        predictors: Names or unfitted objects, side by side. By default the scenario's, or `auto`.
        horizons_min: From the issue time to the end of the slot that is forecast.
        neighbours: A table of `sensor_id, neighbour_id`.
        level: Of the intervals.
        timezone: In place of the scenario's, or of UTC.
        holidays: ISO dates, besides the scenario's.
    """
    job = job or Job()
    scenario, source = _scenario_and_counts(counts)
    if timezone:
        scenario = scenario.model_copy(update={"timezone": timezone})
    clock = Clock(scenario.timezone, (*scenario.clock.holidays, *map(_date, holidays)))
    with job.stage("counts"):
        area = scenario.network.path or scenario.network.place or scenario.network.bbox
        network = Inputs(scenario, job).network if area else None
        records = read_counts(
            source,
            network=network,
            clock=clock,
            settings=scenario.observations,
            causal=True,
            job=job,
        )
    own = scenario.forecast.predictor
    choices = [PredictorSettings(name=choice) for choice in predictors] or [own]
    near = {"neighbours": own.neighbours if neighbours is None else Path(neighbours)}
    return backtest_counts(
        records,
        [choice.model_copy(update=near) for choice in choices],
        network,
        test_days=test_days,
        horizons_min=horizons_min,
        level=level,
        clock=clock,
        job=job,
    )


def backtest_speeds(
    scenario: ScenarioSource,
    *,
    predictors: Sequence[str] = (),
    test_days: int = 2,
    horizons_s: Sequence[float] = (60, 300, 900),
    segment_m: float | None = None,
    job: Job | None = None,
) -> SpeedBacktest:
    """Forecast each speed that a scenario's probes report in their last `test_days` days.

    Args:
        predictors: Some of `predictors.SPEED_METHODS`; all by default.
        segment_m: Cut links into segments of about this length. By default they stay whole.
    """
    job = job or Job()
    inputs = Inputs(load_scenario(scenario), job)
    if inputs.probes is None:
        raise InputError("The scenario has no probes. Name them as `probes` under [observations].")
    return backtest_speeds_on(
        inputs.network,
        inputs.probes,
        methods=predictors or SPEED_METHODS,
        test_days=test_days,
        horizons_s=horizons_s,
        segment_m=segment_m,
        seed=inputs.scenario.seed,
        clock=inputs.clock,
        job=job,
    )


def _scenario_and_counts(counts: TableSource | Scenario) -> tuple[Scenario, TableSource]:
    if isinstance(counts, str | Path):
        path = Path(counts)
        if path.suffix.lower() == ".toml" or (path / SCENARIO_FILE).is_file():
            counts = load_scenario(path)
    if not isinstance(counts, Scenario):
        return Scenario(), counts
    if counts.observations.counts is None:
        raise InputError("The scenario has no counts. Name them as `counts` under [observations].")
    return counts, counts.observations.counts


def _date(text: str) -> str:
    try:
        return dt.date.fromisoformat(text).isoformat()
    except ValueError:
        raise InputError(f"The holiday {text!r} is not a date. Write it like 2026-12-25.") from None
