"""Where to put the next detectors."""

import numpy as np
import pandas as pd

from netsim.api.calibrate import match_probes
from netsim.api.inputs import Inputs
from netsim.api.scenario import ScenarioSource, load_scenario
from netsim.api.shipped import DEFAULT_EXAMPLE
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.estimation.daily import fit_daily
from netsim.estimation.placing import choose_sites
from netsim.estimation.tastes import Tastes
from netsim.network.geometry import link_midpoints
from netsim.network.network import RoadClass, labels


def place_detectors(
    scenario: ScenarioSource = DEFAULT_EXAMPLE, number: int = 10, *, job: Job | None = None
) -> pd.DataFrame:
    """The links where `number` more detectors would cut the flows' uncertainty most, best first.

    `uncertainty_left` is the share of today's that remains with that detector and those before.
    """
    if number < 1:
        raise InputError(f"The number of detectors is {number}. Give 1 or more.")
    job = job or Job()
    inputs = Inputs(load_scenario(scenario), job)
    settings, network, demand, counts = (
        inputs.scenario,
        inputs.network,
        inputs.demand,
        inputs.counts,
    )
    traversals = match_probes(inputs, inputs.probes, job)
    with job.stage("OD estimation"):
        posterior = fit_daily(
            network,
            demand,
            Tastes.of(network, demand.zones, settings.simulation),
            counts,
            traversals,
            clock=inputs.clock,
            settings=settings.estimation.model_copy(update={"iterations": 1}),
            seed=settings.seed,
            job=job,
        ).posterior
    links = network.links
    with job.stage("placing"):
        sites = choose_sites(
            posterior, links.road_class != RoadClass.CONNECTOR, number, settings.seed, job
        )
    if len(sites.link) < number:
        text = f"Only {len(sites.link):,} links carry traffic and have no detector."
        job.note("warning", "placing", text)
    lon, lat = link_midpoints(network)
    return pd.DataFrame(
        {
            "rank": np.arange(1, len(sites.link) + 1),
            "link_id": links.id[sites.link],
            "name": links.name[sites.link],
            "road_class": labels(RoadClass)[links.road_class[sites.link]],
            "lon": lon[sites.link],
            "lat": lat[sites.link],
            "daily_count": posterior.total[sites.link].round(),
            "uncertainty_left": sites.uncertainty_left,
        }
    )
