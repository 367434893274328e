"""Every kind of advice at every share guided, each on the same days."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

from netsim.core.arrays import Floats
from netsim.core.job import Job
from netsim.guidance.loop.day import Day
from netsim.guidance.loop.loop import ClosedLoop
from netsim.guidance.loop.savings import Savings
from netsim.guidance.loop.settings import Strategy

GROUPS = "guided", "others", "all"
CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Trial:
    days: pd.DataFrame
    """A row for each `advice`, `share` and `replication`, with the fields of `Savings`."""
    queued: dict[str, Floats]
    """By advice at the largest share, and for "none": [slot, link], the mean vehicles delayed."""

    @classmethod
    def run(cls, loop: ClosedLoop, seed: int, job: Job) -> "Trial":
        settings, period = loop.settings, loop.simulation
        cases = list(product(settings.advice, settings.shares))
        slots = int(np.ceil((period.end_s - period.start_s) / period.slot_s))
        queued: dict[str, Floats] = {
            kind: np.zeros((slots, len(loop.network.links))) for kind in ("none", *settings.advice)
        }

        def tally(kind: str, day: Day) -> None:
            queue = day.loading.queue[:slots]
            queued[kind][: len(queue)] += queue / settings.replications

        def replicate(replication: int) -> list[Savings]:
            day_seed = int(np.random.SeedSequence([seed, replication]).generate_state(1)[0])
            tally("none", without := loop.drive(day_seed))

            def saved(case: tuple[Strategy, float]) -> Savings:
                day = loop.drive(day_seed, advice=case[0], share=case[1])
                if case[1] == settings.shares[-1]:
                    tally(case[0], day)
                return Savings.of(day, without)

            return job.map(saved, cases)

        rows = [
            {"advice": advice, "share": share, "replication": number, **savings._asdict()}
            for number in job.track(range(settings.replications), "days")
            for (advice, share), savings in zip(cases, replicate(number), strict=True)
        ]
        return cls(pd.DataFrame(rows), queued)

    def savings(self) -> pd.DataFrame:
        """A row for each advice and share: means over the days, and 95% intervals for the savings.

        The intervals are Student's, for the mean. One day gives none.
        """
        cases = self.days.drop(columns="replication").groupby(["advice", "share"], sort=False)
        mean, half = cases.mean(), cases.sem()
        half *= special.stdtrit(cases.count() - 1, (1 + CONFIDENCE) / 2)
        columns = {}
        for group in GROUPS:
            middle_s, half_s = mean.pop(f"{group}_s"), half[f"{group}_s"]
            columns[f"{group}_s"] = middle_s
            columns[f"{group}_low_s"] = middle_s - half_s
            columns[f"{group}_high_s"] = middle_s + half_s
        return pd.DataFrame(columns).join(mean).reset_index()
