import numpy as np
import pytest

from netsim.forecast.times.approach import approaching
from netsim.forecast.times.evidence import Reports
from netsim.forecast.times.incidents import HALF_LIFE_S, Incident
from netsim.forecast.times.queues import Queues
from netsim.forecast.times.surroundings import Surroundings
from netsim.supply.conditions import LinkChange
from tests.estimation.builders import fork
from tests.network.builders import line

FORK = fork()
FLOW_VPS = np.array([0.3, 0.4, 0.1, 0.3, 0.1, 0.3])
"""A quarter of the vehicles join on the second link, and a quarter take the left branch."""
LEFT, NOW_S = 2, 36_000.0


def around_fork():
    turns = FORK.turns
    share = np.where(turns.from_link == 1, np.where(turns.to_link == LEFT, 0.25, 0.75), 1.0)
    return Surroundings.of(FORK, share)


def test_the_links_that_lead_to_a_blockage_carry_their_whole_flow_and_no_others_any():
    packets = approaching(FORK, np.array([LEFT]), around_fork().downstream, FLOW_VPS, 40_000)
    vehicles = np.repeat(packets.vehicles, np.diff(packets.routes.first))
    loaded_vps = np.bincount(packets.routes.links, vehicles, 6) / 40_000
    assert loaded_vps == pytest.approx([0.3, 0.4, 0.1, 0, 0, 0], rel=0.04)


def test_traffic_that_turns_off_before_a_bottleneck_moves_its_queue_along():
    # The branch passes 0.05 a second, so the approach passes four times that. A queue at that
    # flow lies on the diagram's congested side, and Little's law gives its time.
    works = LinkChange(np.array([LEFT]), NOW_S - 3600, np.inf, capacity_factor=0.1)
    delay_s = Queues(FORK, around_fork(), FLOW_VPS, NOW_S, 24).announced([works])
    jam_vpm, critical_vpm = FORK.links.jam_density_vpm[1], 0.5 / 15
    queue_vpm = jam_vpm - (jam_vpm - critical_vpm) * 0.2 / 0.5
    assert delay_s[:, 1].mean() == pytest.approx(300 * queue_vpm / 0.2 - 20, rel=0.2)


def behind_incident(seen_s):
    """An incident 40 minutes old on link 6, where links 2 to 4 were last seen to take `seen_s`."""
    road, link = line(8), np.arange(2, 5)[: len(seen_s)]
    queues = Queues(road, Surroundings.of(road, np.ones(7)), np.full(8, 0.2), NOW_S, 12)
    each = np.ones(len(link))
    reports = Reports(link, NOW_S - 150 * each, np.array(seen_s), each, 20 * each, each, each < 0)
    incident = Incident(NOW_S, 6, 0, 0, NOW_S - 2400, 1, 280, "detector")
    return queues.behind(incident, 20, 0.1, reports)


def test_a_queue_is_only_as_long_as_the_reports_behind_it_allow():
    unseen, jammed, short = map(behind_incident, ([], [300.0] * 3, [20.0, 20.0, 300.0]))
    assert min(unseen[0, 2], jammed[0, 2], short[0, 4]) > 150
    assert short[0, :3].max() < 5


def test_an_incidents_queue_fades_with_the_chance_that_it_has_cleared():
    delay_s = behind_incident([])
    later = int(HALF_LIFE_S // 300)
    assert delay_s[later, 5:7] == pytest.approx(delay_s[0, 5:7] / 2, rel=0.05)
