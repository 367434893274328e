"""From a model or a scenario, and what is uncertain about it, to a Monte Carlo study."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from netsim.api.inputs import Inputs
from netsim.api.run import run
from netsim.api.scenario import Scenario, ScenarioSource, load_scenario
from netsim.api.shipped import SCENARIO_FILE, shipped_examples
from netsim.api.simulate import find_equilibrium
from netsim.core.clock import AnyTime
from netsim.core.errors import InputError
from netsim.core.files import AnyPath
from netsim.core.job import Job
from netsim.core.toml import parse_settings, read_settings
from netsim.forecast.model import MODEL_FILE, Model
from netsim.guidance.loop.loop import ClosedLoop
from netsim.studies.engine import check_workers, report_shortfalls, run_replications
from netsim.studies.experiment import Experiment, Setup
from netsim.studies.forecasts import Issue, forecast_setups
from netsim.studies.settings import FORMAT_VERSION, Guided, StudySettings
from netsim.studies.simulations import GuidanceSubject, SimulationSubject
from netsim.studies.store import Store
from netsim.studies.study import Study
from netsim.studies.subject import Subject
from netsim.studies.sweep import sweep_points
from netsim.studies.workers import one_thread

STUDY_FILE = "study.toml"
_TOPIC = "study"

StudySource: TypeAlias = AnyPath | dict[str, Any]


def study(
    source: Model | ScenarioSource,
    settings: StudySource | None = None,
    *,
    at: AnyTime | None = None,
    counts: Any = None,
    probes: Any = None,
    replications: int | None = None,
    precision: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: AnyPath | None = None,
    restart: bool = False,
    replay: int | None = None,
    job: Job | None = None,
) -> Study:
    """Repeat a forecast, a simulation or the closed loop under uncertain inputs.

    The numbers depend on the seed, and never on the workers or on interruptions. The arguments
    from `at` to `seed` replace those of the settings.

    Args:
        source: A model, a scenario or a bare map.
        settings: A study file, or a dict of its keys. By default the `study.toml` in the source's
            folder, and without one Abadi's experiment on the dividing ratios.
        workers: Processes on this machine; by default as many as the job has threads.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        out: A folder that keeps finished replications, so that the study resumes or extends.
        restart: Discard what that folder keeps.
        replay: Run only this replication, in this process, and let any exception through.
    """
    job = job or Job()
    check_workers(workers, scheduler)
    if replay is not None and replay < 0:
        raise InputError(f"There is no replication {replay}. They count from 0.")
    given = {"replications": replications, "precision": precision, "seed": seed}
    chosen = _overridden(_read(_beside(source) if settings is None else settings, job), given)
    with one_thread():
        if chosen.subject == "forecast":
            title, setups = _forecasts(source, chosen, at, counts, probes, job)
        elif at is None and counts is None and probes is None:
            title, setups = _simulations(source, chosen, job)
        else:
            raise InputError("An issue time and live feeds are only for a study of a forecast.")
        with job.stage("base runs"):
            experiment = Experiment.prepare(title, chosen, setups, job)
        with job.stage("replications"):
            if replay is not None:
                store = Store(experiment.design)
                store.add(experiment.replicate(replay))
                return Study.of(store)
            design = experiment.design
            store = Store(design) if out is None else Store.open(design, Path(out), restart=restart)
            if kept := store.progress.tried:
                job.note("given", _TOPIC, f"It went on from {kept:,} earlier replications.")
            run_replications(experiment, store, job, workers or job.threads, scheduler)
    report_shortfalls(store, job)
    return replace(Study.of(store), design=replace(design, notes=tuple(job.notes)))


def _scenario_folder(source: Model | ScenarioSource) -> Path | None:
    """The folder of a scenario that is given by its path or its name."""
    if isinstance(source, Model | Scenario | dict):
        return None
    path = Path(source)
    if (path / SCENARIO_FILE).is_file():
        return path
    if path.suffix.lower() == ".toml":
        return path.parent
    example = None if _is_model(source) or path.is_file() else shipped_examples().get(str(source))
    return example and example.parent


def _is_model(source: Model | ScenarioSource) -> bool:
    """Whether it is a model, a model's folder, or that of a `netsim run`."""
    if isinstance(source, Model | Scenario | dict):
        return isinstance(source, Model)
    path = Path(source)
    in_run = (path / "model" / MODEL_FILE).is_file() and not (path / SCENARIO_FILE).is_file()
    return in_run or (path / MODEL_FILE).is_file()


def _beside(source: Model | ScenarioSource) -> StudySource:
    if not isinstance(source, Model | Scenario | dict) and Path(source).name == STUDY_FILE:
        raise InputError(f"{source} is a study file. Name its scenario, and pass it with `--file`.")
    folder = _scenario_folder(source)
    return folder / STUDY_FILE if folder and (folder / STUDY_FILE).is_file() else {}


def _read(source: StudySource, job: Job) -> StudySettings:
    if isinstance(source, dict):
        if not source:
            job.note("assumed", _TOPIC, "No study file, so it is Abadi's experiment on the ratios.")
        settings = parse_settings(StudySettings, source, origin="The study")
    else:
        job.note("given", _TOPIC, f"Its settings are those of {Path(source).name}.")
        settings = read_settings(StudySettings, Path(source), version=FORMAT_VERSION)
        if not settings.model_fields_set:
            raise InputError(f"{source} has no settings. Fill it in, or leave it out.")
    sweep_points(settings)  # A wrong sweep should not wait for the slow part.
    return settings


def _overridden(settings: StudySettings, given: dict[str, Any]) -> StudySettings:
    given = {key: value for key, value in given.items() if value is not None}
    checked = parse_settings(StudySettings, given, origin="The study")
    return settings.model_copy(update={key: getattr(checked, key) for key in given})


def _forecasts(
    source: Model | ScenarioSource,
    settings: StudySettings,
    at: AnyTime | None,
    counts: Any,
    probes: Any,
    job: Job,
) -> tuple[str, list[Setup]]:
    at = settings.at if at is None else at
    counts = settings.counts if counts is None else counts
    probes = settings.probes if probes is None else probes
    if isinstance(source, Model):
        model = source
    elif isinstance(source, Scenario | dict) or (
        _scenario_folder(source) and not _is_model(source)
    ):
        scenario = load_scenario(source)
        # The model must not have seen what follows the study's own issue time.
        asked: dict[str, Any] = {"replications": 0}
        if at is not None:
            [asked["at"]] = scenario.clock.local(np.array([scenario.clock.instant(at)]))
        own = scenario.run.model_copy(update=asked)
        chain = run(scenario.model_copy(update={"run": own}), job=job)
        probes = scenario.observations.probes if probes is None else probes
        model, counts = chain.model, chain.counts if counts is None else counts
        at = model.clock.local(chain.forecast.issued_s)[0] if at is None else at
    else:
        model = Model.load(source, job=job)
    if at is None:
        raise InputError("A study of a forecast needs its issue time: `--at 2026-05-20T08:30`.")
    if model.flows is None:
        job.note("warning", _TOPIC, "A bare map has no traffic to vary. Calibrate a model first.")
    with job.stage("live feeds"):
        counts, probes = model.live_counts(counts, job), model.live_probes(probes, job)
    with job.stage("base runs"):
        issue = Issue.at(model.clock.instant(at), settings.horizon_min, counts, probes)
        [issued] = model.clock.local(np.array([issue.issued_s]))
        title = f"{model.network.name}, forecast at {issued:%Y-%m-%d %H:%M}"
        return title, forecast_setups(model, settings, issue, job)


def _simulations(
    source: Model | ScenarioSource, settings: StudySettings, job: Job
) -> tuple[str, list[Setup]]:
    if isinstance(source, Model) or (_is_model(source) and not _scenario_folder(source)):
        raise InputError(f"A study of {settings.subject} needs a scenario or a map, not a model.")
    scenario, points = load_scenario(source), sweep_points(settings)
    guided, setups = settings.subject == "guidance", []
    for name, added in {"": (), **{case.name: case.changes for case in settings.cases}}.items():
        inputs = Inputs(scenario.model_copy(update={"changes": (*scenario.changes, *added)}), job)
        # Guidance is there for the changes to roads that nobody expects.
        usual, on_roads = find_equilibrium(inputs, job, foreseen=not guided)
        if guided:
            loop = ClosedLoop.around(usual, on_roads, scenario.guidance, job=job)
            subjects: list[Subject] = [
                GuidanceSubject(usual, loop, point.uncertainty.guided or Guided())
                for point in points
            ]
        else:
            subjects = [SimulationSubject(usual)] * len(points)
        setups += [
            Setup(point.name(name), subject, point.uncertainty)
            for point, subject in zip(points, subjects, strict=True)
        ]
    return inputs.title, setups
