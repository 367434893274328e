"""Studies whose answers can be worked out on paper."""

from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.core.job import Job
from netsim.estimation.completion import Completion
from netsim.forecast.model import Model
from netsim.studies.engine import run_replications
from netsim.studies.experiment import Experiment, Setup
from netsim.studies.forecasts import ForecastSubject, Issue
from netsim.studies.settings import StudySettings
from netsim.studies.store import Store
from netsim.studies.study import Study
from netsim.studies.sweep import sweep_points
from tests.network.builders import from_edges

FLOW_VPH = np.array([1200.0, 720.0, 480.0])
"""On the stem of the fork, which has the only detector, and on its two branches."""


class Fork(ForecastSubject):
    """The ratios are hard and the detector exact, so a branch carries its ratio of the count."""

    def __init__(self):
        places = {"s": (-500, 0), "a": (0, 0), "b": (400, 300), "c": (400, -300)}
        network, count = from_edges(places, ["sa", "ab", "ac"]), FLOW_VPH[None] / 12
        ratios, stem = np.array([0.6, 0.4]), np.array([0])
        completion = Completion.of("hard", network, ratios, count, stem, count[:, stem])
        completion = replace(completion, sensed_variance=np.full(1, 1e-6))
        super().__init__(Model.free_flow(network), Issue(0, 1, None, None), completion)


class FragileFork(Fork):
    """It raises in some replications."""

    def __init__(self, raises):
        super().__init__()
        self.raises = raises

    def run(self, draws, closed=None):
        if draws.uncertainty.inputs and draws.replication in self.raises:
            raise ZeroDivisionError("bad luck")
        return super().run(draws, closed)


def experiment_of(subject=None, **keys):
    subject, settings = subject or Fork(), StudySettings(**keys)
    setups = [Setup(point.name(""), subject, point.uncertainty) for point in sweep_points(settings)]
    return Experiment.prepare("Fork", settings, setups, Job())


def store_of(subject=None, *, out=None, restart=False, **keys):
    experiment = experiment_of(subject, **keys)
    design = experiment.design
    store = Store(design) if out is None else Store.open(design, out, restart=restart)
    run_replications(experiment, store, Job())
    return store


def study_of(subject=None, **keys):
    return Study.of(store_of(subject, **keys))


def assert_within_error(table, column, expected, *, errors=3.5, at_most=None):
    """The estimate is near the truth by its own error, which is small enough to mean something."""
    value, error = np.asarray(table[column]), np.asarray(table[f"{column}_error"])
    assert (np.abs(value - expected) <= errors * error + 1e-5 * np.abs(expected) + 1e-9).all()
    assert (error <= (0.1 * np.abs(expected) + 1e-3 if at_most is None else at_most)).all()


def assert_identical(one, other):
    assert one.rows.tobytes() == other.rows.tobytes()
    for case in range(len(one.design.cases)):
        pd.testing.assert_frame_equal(one.links(case), other.links(case), check_exact=True)
