"""Replay the history as if it were live, to learn how evidence carries forward."""

import numpy as np

from netsim.core.arrays import Bools, Floats
from netsim.core.clock import SLOT_S, Clock
from netsim.core.job import Job
from netsim.forecast.times.evidence import WINDOW_S, Evidence, Reports
from netsim.forecast.times.response import HORIZON_S, Cases, Response
from netsim.forecast.times.samples import Samples, detector_samples
from netsim.forecast.times.surroundings import Surroundings
from netsim.forecast.times.usual import Usual
from netsim.network.network import Network
from netsim.observations.records import Counts

_SEED = 0
_FEWEST_ISSUES, _MOST_ISSUES, _SAMPLES_AN_ISSUE = 20, 400, 4000
_CASES_A_FEED = 800
_HIDDEN_DETECTORS = 0.2
"""Hiding some detectors teaches what neighbours say of a link that has none."""
_FEED_OUTAGES = 0.08


def learn_response(
    network: Network,
    usual: Usual,
    whole: Bools,
    counts: Counts | None,
    unseen_s: Floats,
    *,
    clock: Clock,
    job: Job,
) -> Response:
    """`whole` marks the rows of `usual.probes` that were driven from end to end."""
    rng, profile = np.random.default_rng(_SEED), usual.profile
    if not len(usual.sampled_s):
        return Response()
    # Issue times follow the samples, so that busy hours weigh as they do for drivers.
    issues = np.clip(len(usual.sampled_s) // _SAMPLES_AN_ISSUE, _FEWEST_ISSUES, _MOST_ISSUES)
    drawn = rng.integers(len(usual.sampled_s), size=issues)
    drawn = drawn[np.argsort(usual.sampled_s[drawn], kind="stable")]
    around = Surroundings.of(network, usual.turn_share)
    order = np.argsort(usual.probes.enter_s, kind="stable")
    probes, whole = usual.probes.take(order), whole[order]

    def detectors(start_s: float, end_s: float) -> Samples:
        return detector_samples(network, counts and counts.between(start_s, end_s), unseen_s)

    cases, seconds = [], []
    for sample in job.track(drawn.tolist(), "live deviations"):
        now_s = usual.sampled_s[sample] // SLOT_S * SLOT_S
        since, now, until = np.searchsorted(
            probes.enter_s, now_s + np.array([-WINDOW_S, 0, HORIZON_S])
        )
        sensed, outage = detectors(now_s - WINDOW_S, now_s), rng.random()
        hidden = rng.random(len(network.links)) < (
            1 if outage < _FEED_OUTAGES else _HIDDEN_DETECTORS
        )
        recent = slice(now if outage > 1 - _FEED_OUTAGES else since, now)
        sensed = sensed.take(~hidden[sensed.link])
        reports = Reports.at(now_s, sensed, probes.take(recent), whole[recent], profile, clock)

        # The jam rate comes from the other days, or it would give away what is about to happen.
        other_days = usual.by_half[1 - usual.half[sample]]
        usual_s = profile.at(now_s + SLOT_S * np.arange(HORIZON_S // SLOT_S + 1), clock)
        evidence = Evidence.weigh(reports, around, usual_s[0], other_days.jam_rate_at(now_s, clock))
        feeds = (
            detectors(now_s, now_s + HORIZON_S),
            probes.take(now + np.flatnonzero(whole[now:until])),
        )
        later = Samples.join(*(_draw(feed, now_s, rng) for feed in feeds))
        ahead_s = later.enter_s - now_s
        then_s = usual_s[np.rint(ahead_s / SLOT_S).astype(np.int64), later.link]
        cases.append(Cases.of(evidence, later.link, ahead_s, then_s, profile.base_s[later.link]))
        seconds.append(later.seconds.astype(np.float32))
    every = Cases(*map(np.concatenate, zip(*cases, strict=True)))
    return Response.fit(every, np.concatenate(seconds), rng)


def _draw(samples: Samples, now_s: float, rng: np.random.Generator) -> Samples:
    """Some of the samples, favouring those of many vehicles and those soon after the issue time."""
    weight = samples.vehicles / (1 + (samples.enter_s - now_s) / 600)
    return samples.take(np.argsort(rng.exponential(size=len(weight)) / weight)[:_CASES_A_FEED])
