"""What a change did: two simulations side by side."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.api.simulate import SIMULATION_FILE, Simulation, simulate
from netsim.core.clock import time_of
from netsim.core.errors import InputError
from netsim.core.files import AnyPath, whole_folder
from netsim.core.job import Job
from netsim.core.notebook import captioned
from netsim.supply.outputs import pooled
from netsim.tables.write import write_table

SimulationSource: TypeAlias = Simulation | ScenarioSource


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Every change is B less A."""

    a: Simulation
    b: Simulation

    def __repr__(self) -> str:
        return f"<Comparison of {self.a.name!r} as A with {self.b.name!r} as B>"

    def _repr_html_(self) -> str:
        return captioned(self, self.totals())

    def totals(self) -> pd.DataFrame:
        """A row for each total."""
        frame = pd.DataFrame({"a": asdict(self.a.totals), "b": asdict(self.b.totals)})
        frame["change"] = frame["b"] - frame["a"]
        frame["change_percent"] = 100 * frame["change"] / frame["a"].where(frame["a"] != 0)
        return frame.rename_axis("total").reset_index()

    def links(self) -> pd.DataFrame:
        """A row for each link of either network over the whole period, by change in delay."""
        a, b = _by_link(self.a), _by_link(self.b)
        frame = b[["name"]].combine_first(a[["name"]])
        for column, absent in (("count", 0), ("travel_time_s", np.nan), ("delay_hours", 0)):
            before, after = (
                side[column].reindex(frame.index, fill_value=absent) for side in (a, b)
            )
            frame[f"{column}_a"], frame[f"{column}_b"] = before, after
            frame[f"{column}_change"] = after - before
        ordered = frame.sort_values("delay_hours_change", key=abs, ascending=False, kind="stable")
        return ordered.reset_index()

    def summary(self) -> dict[str, Any]:
        """Both summaries and the change in each total, as `--json` prints them."""
        change = self.totals().set_index("total")["change"].to_dict()
        return {"a": self.a.summary(), "b": self.b.summary(), "change": change}

    def save(self, folder: AnyPath) -> None:
        """Write `totals.csv` and `links.csv`."""
        with whole_folder(folder) as draft:
            write_table(self.totals(), draft / "totals.csv")
            write_table(self.links(), draft / "links.csv")


def compare(
    a: SimulationSource, b: SimulationSource | None = None, *, job: Job | None = None
) -> Comparison:
    """Compare two simulations, each given as itself, its folder, or a scenario to simulate.

    A single scenario is compared with itself without its changes.
    """
    job = job or Job()
    if b is None:
        if isinstance(a, Simulation) or _is_saved(a) or not (b := load_scenario(a)).changes:
            raise InputError("Name two things to compare, or one scenario that lists changes.")
        a = b.model_copy(update={"changes": (), "name": "Without the changes"})
    before, after = _simulation(a, job), _simulation(b, job)
    periods = [
        f"{time_of(run.start_s)} to {time_of(run.end_s)} in slots of {run.slot_s / 60:g} minutes"
        for run in (before.loading, after.loading)
    ]
    if periods[0] != periods[1]:
        raise InputError(
            f"A runs from {periods[0]}, and B from {periods[1]}. Give both the same period."
        )
    if (before.network.link_rows(after.network.links.id) < 0).all():
        raise InputError("A and B have no link id in common. Compare runs on the same map.")
    return Comparison(before, after)


def _is_saved(source: ScenarioSource) -> bool:
    return isinstance(source, str | Path) and (Path(source) / SIMULATION_FILE).is_file()


def _simulation(source: SimulationSource, job: Job) -> Simulation:
    if isinstance(source, Simulation):
        return source
    if not _is_saved(source):
        return simulate(source, job=job)
    saved = Simulation.load(str(source))
    for note in saved.notes:
        if note.kind == "warning":
            job.note(note.kind, note.topic, f"In {source}: {note.text}")
    return saved


def _by_link(simulation: Simulation) -> pd.DataFrame:
    links, loading = simulation.network.links, simulation.loading
    frame = pd.DataFrame(
        {
            "link_id": links.id,
            "name": links.name,
            "count": loading.outflow.sum(axis=0, dtype=float),
            "travel_time_s": pooled(loading, len(loading.inflow))[1][0].astype(float),
            "delay_hours": loading.queue.sum(axis=0, dtype=float) * loading.slot_s / 3600,
        }
    )
    return frame[links.is_original].set_index("link_id")
