"""What the last hour's reports say of every link, at one issue time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints
from netsim.core.clock import SLOT_S, Clock
from netsim.forecast.times.pooling import sums
from netsim.forecast.times.profile import Profile
from netsim.forecast.times.samples import Samples, temper
from netsim.forecast.times.surroundings import Surroundings

WINDOW_S = 3600
"""How far back reports count."""
_MEMORIES_S = 240.0, 1200.0
_PRIOR_VEHICLES = 0.3
_NEIGHBOUR_PRIOR_S = 10.0
_AREA_PRIOR_S = 300.0
_FARTHEST_TURNS = 4


class Reports(NamedTuple):
    """A row for each sample that was known at an issue time."""

    link: Ints
    enter_s: Floats
    seconds: Floats
    vehicles: Floats
    usual_s: Floats
    age_s: Floats
    from_probe: Bools

    @classmethod
    def at(
        cls,
        issued_s: float,
        detectors: Samples,
        probes: Samples,
        whole: Bools,
        profile: Profile,
        clock: Clock,
    ) -> "Reports":
        """Take detectors' samples that ended by the issue time, and probes' that began by it.

        A probe that has not driven its link `whole` says only that the link takes at least as
        long as it has spent there, so it counts once that is longer than usual.
        """
        spent_s = np.minimum(probes.seconds, issued_s - probes.enter_s)
        whole = np.concatenate(
            [np.ones(len(detectors.link), bool), whole & (spent_s == probes.seconds)]
        )
        seen_s = np.concatenate([detectors.enter_s, probes.enter_s + spent_s])
        link, enter_s, seconds, vehicles = Samples.join(detectors, probes._replace(seconds=spent_s))
        # Usual times change slowly, so a few instants of the window serve for all of it.
        ago = np.clip((issued_s - enter_s) // (3 * SLOT_S), 0, 3).astype(np.int64)
        usual_s = profile.at(issued_s - 3 * SLOT_S * (np.arange(4) + 0.5), clock)[ago, link]
        from_probe = np.arange(len(link)) >= len(detectors.link)
        kept = (whole | (seconds > usual_s)) & (seen_s > issued_s - WINDOW_S)
        columns = link, enter_s, seconds, vehicles, usual_s, issued_s - seen_s, from_probe
        return cls(*columns).take(kept)

    def take(self, kept: Bools) -> "Reports":
        return Reports._make(column[kept] for column in self)


@dataclass(frozen=True, eq=False)
class Evidence:
    """By link, how far it and its surroundings are from usual: mostly logs of seen over usual."""

    own: Floats
    """The link's own deviation lately."""
    area: Floats
    """That of the block around it."""
    usual_s: Floats
    """At the issue time."""
    features: Floats
    """[link, feature], float32: these and more, each of about unit size."""

    @classmethod
    def weigh(
        cls, reports: Reports, around: Surroundings, usual_s: Floats, jam_rate: Floats
    ) -> "Evidence":
        def total(values: Floats) -> Floats:
            return sums(reports.link, values, len(usual_s))

        features, own = [], []
        for memory_s in _MEMORIES_S:
            weight = reports.vehicles * np.exp(-reports.age_s / memory_s)
            vehicles = total(weight)
            seen_s, due_s = total(weight * reports.seconds), total(weight * reports.usual_s)
            own.append(_deviation(seen_s, due_s, _PRIOR_VEHICLES * usual_s))
            features += [2 * own[-1], vehicles / (vehicles + 1)]
            # A busy link speaks for its neighbours no louder than a few vehicles would.
            voice = np.column_stack([seen_s, due_s]) / (1 + vehicles / 3)[:, None]
            for step in (around.downstream, around.upstream):
                near = farther = step @ voice
                beyond = np.zeros_like(near)
                for _ in range(1, _FARTHEST_TURNS):
                    farther = step @ farther
                    beyond += farther
                features += [
                    2 * _deviation(s[:, 0], s[:, 1], _NEIGHBOUR_PRIOR_S) for s in (near, beyond)
                ]
                features.append(near[:, 1] / (near[:, 1] + _NEIGHBOUR_PRIOR_S))

        mild_s = total(weight * temper(reports.seconds, reports.usual_s))
        block, district, network = (
            _deviation(sums(a, mild_s), sums(a, due_s), _AREA_PRIOR_S)[a]
            for a in (around.block, around.district, np.zeros_like(around.block))
        )
        jams = _deviation(sums(around.block, seen_s), sums(around.block, due_s), _AREA_PRIOR_S)
        features += [8 * block, 8 * district, 8 * network, 2 * jams[around.block]]
        features += [np.log1p(300 * rate) / 2 for rate in (jam_rate, around.downstream @ jam_rate)]
        return cls((own[0] + own[1]) / 2, block, usual_s, np.array(features, np.float32).T.copy())


def _deviation(seen_s: Floats, due_s: Floats, prior_s: Floats | float) -> Floats:
    return np.log((seen_s + prior_s) / (due_s + prior_s))
