"""From a scenario with incidents to what route guidance saves, and for whom."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from netsim.api.inputs import Inputs
from netsim.api.scenario import Scenario, ScenarioSource, load_scenario
from netsim.api.simulate import find_equilibrium
from netsim.core.files import AnyPath, whole_folder
from netsim.core.job import Job, Note
from netsim.core.notebook import captioned
from netsim.core.toml import parse_settings
from netsim.guidance.loop.loop import ClosedLoop
from netsim.guidance.loop.settings import GuidanceSettings
from netsim.guidance.loop.trial import Trial
from netsim.supply.changes import describe
from netsim.tables.write import write_table

_TOPIC = "guidance"


@dataclass(frozen=True, eq=False, repr=False)
class Guidance:
    """What advice did to a simulated city. `savings()` is the result, and `days()` its sample."""

    scenario: Scenario
    loop: ClosedLoop
    trial: Trial
    notes: tuple[Note, ...]
    seconds: dict[str, float]

    @property
    def name(self) -> str:
        return self.scenario.name or self.loop.network.name

    def savings(self) -> pd.DataFrame:
        """A row for each advice and share guided: seconds saved a trip, with 95% intervals."""
        return self.trial.savings()

    def days(self) -> pd.DataFrame:
        """A row for each advice, share guided and replication."""
        return self.trial.days.copy()

    def summary(self) -> dict[str, Any]:
        return {
            "synthetic": True,
            "trips": float(self.loop.departures.vehicles.sum()),
            "unguided_trip_s": float(self.trial.days.unguided_trip_s.mean()),
            "detectors": len(self.loop.sensed),
            "replications": self.loop.settings.replications,
            "savings": self.savings().to_dict("records"),
        }

    def save(self, folder: AnyPath) -> None:
        """Write `savings.csv` and `days.csv`."""
        with whole_folder(folder) as draft:
            write_table(self.savings().round(4), draft / "savings.csv")
            write_table(self.days().round(4), draft / "days.csv")

    def _repr_html_(self) -> str:
        return captioned(self, self.savings())

    def __repr__(self) -> str:
        return f"<Guidance in {self.name}: {len(self.trial.days):,} guided days>"


def guide(
    scenario: ScenarioSource, *, replications: int | None = None, job: Job | None = None
) -> Guidance:
    """Drive a scenario with each advice and share of `[guidance]`, and again without advice.

    Its changes to roads are incidents that neither the drivers nor the advice expect.

    Args:
        replications: The days to drive for each case, in place of the scenario's.
    """
    scenario, job = load_scenario(scenario), job or Job()
    if replications is not None:
        keys = scenario.guidance.model_dump() | {"replications": replications}
        settings = parse_settings(GuidanceSettings, keys, origin="The call")
        scenario = scenario.model_copy(update={"guidance": settings})
    loop = closed_loop(scenario, job=job)
    with job.stage("closed loop"):
        trial = Trial.run(loop, scenario.seed, job)
    if (unfinished := trial.days.unfinished_share.max()) > 0:
        text = f"Up to {unfinished:.1%} of a day's trips never arrive, and count until its end."
        job.note("warning", _TOPIC, text)
    return Guidance(scenario, loop, trial, tuple(job.notes), job.seconds)


def closed_loop(scenario: ScenarioSource, *, job: Job | None = None) -> ClosedLoop:
    """Find the drivers' habits on a day without the incidents: the slow part, done once."""
    scenario, job = load_scenario(scenario), job or Job()
    surprises, period = [c for c in scenario.changes if c.on_roads], scenario.simulation
    if not surprises:
        job.note("assumed", _TOPIC, "No `[[changes]]` to roads are given, so there is no incident.")
    for change in surprises:
        if change.end_s <= period.start_s or change.start_s >= period.end_s:
            job.note("warning", _TOPIC, f"{describe(change)}: outside the simulated period.")
    usual, incidents = find_equilibrium(Inputs(scenario, job), job, foreseen=False)
    with job.stage("usual day"):
        return ClosedLoop.around(usual, incidents, scenario.guidance, job=job)
