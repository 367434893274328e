import pytest

from netsim.estimation.tastes import Tastes
from netsim.network.network import RoadClass
from netsim.supply.settings import SimulationSettings
from tests.estimation.builders import demand_between
from tests.network.builders import line


@pytest.mark.parametrize(("connector", "is_planned"), [(0, True), (2, False)])
def test_a_map_is_a_planners_by_its_zones_connectors_and_not_by_a_stray_one(connector, is_planned):
    classes = [RoadClass.CONNECTOR if link == connector else RoadClass.PRIMARY for link in range(4)]
    network = line(4, road_class=classes)
    tastes = Tastes.of(network, demand_between(network, {(0, 4): 10}).zones, SimulationSettings())
    assert (tastes.assumed[tastes.names.index("U-turn")] == 0) == is_planned
