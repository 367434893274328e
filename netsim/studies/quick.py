"""Abadi's experiment in this process and in memory, as one step of a longer chain."""

from netsim.core.job import Job
from netsim.forecast.model import Model
from netsim.observations.records import Counts
from netsim.studies.engine import run_replications
from netsim.studies.experiment import Experiment
from netsim.studies.forecasts import Issue, forecast_setups
from netsim.studies.settings import StudySettings
from netsim.studies.store import Store
from netsim.studies.study import Study


def ratio_study(
    model: Model, counts: Counts | None, issued_s: float, *, replications: int, seed: int, job: Job
) -> Study:
    """Perturb the dividing ratios by the published rule and by the renormalised one."""
    settings = StudySettings(replications=replications, seed=seed)
    setups = forecast_setups(model, settings, Issue.at(issued_s, settings.horizon_min, counts), job)
    experiment = Experiment.prepare(model.network.name, settings, setups, job)
    store = Store(experiment.design)
    run_replications(experiment, store, job)
    return Study.of(store)
