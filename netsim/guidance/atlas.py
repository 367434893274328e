"""All that routing works out once for a model, and keeps from one forecast to the next."""

from functools import cached_property
from typing import Any

from netsim.forecast.model import Model
from netsim.guidance.places import Snapper
from netsim.guidance.scatter import Scatter
from netsim.guidance.streets import Streets
from netsim.network.geometry import link_lines
from netsim.paths.pathfinder import Pathfinder


class Atlas:
    """Each part is built when it is first needed. Threads may share one."""

    def __init__(self, model: Model, seed: int) -> None:
        self.model, self.network, self.clock = model, model.network, model.clock
        self.spread = model.times.spread
        self.pathfinder = Pathfinder(model.network, self.spread.scale * model.times.turn_s)
        self.snapper = Snapper(model.network)
        self.setting_off_s = max(float(self.spread.extra_s), 0.0)
        """What a trip takes before it starts to move along its first link."""
        self._seed = seed

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.network, self.spread, self._seed)

    @cached_property
    def streets(self) -> Streets:
        return Streets(self.network)

    @cached_property
    def lines(self) -> Any:
        """A shapely `STRtree` of the links."""
        import shapely

        return shapely.STRtree(link_lines(self.network))
