"""Which predictor forecasts which detector."""

from typing import Annotated, TypeAlias

import numpy as np
from pydantic import ConfigDict, PlainSerializer

import predictors
from netsim.core.arrays import Ints
from netsim.core.errors import InputError
from netsim.core.settings import ScenarioPath, Settings
from netsim.network.network import Network, RoadClass
from netsim.network.settings import RoadClassName
from predictors import Predictor
from predictors.registry import BUILT_IN


def name_of(choice: str | Predictor) -> str:
    """The name under which a choice is reported and saved: for an outside object, its class's."""
    if isinstance(choice, str):
        return choice
    kind, built_in = type(choice), {point: name for name, point in BUILT_IN.items()}
    return built_in.get(f"{kind.__module__}:{kind.__name__}", kind.__name__)


Choice: TypeAlias = Annotated[str | Predictor, PlainSerializer(name_of)]
"""A registered name or, from Python, an unfitted predictor."""


class PredictorSettings(Settings):
    """A link's own choice wins over its road class's, which wins over `name`."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    name: Choice = "auto"
    by_road_class: dict[RoadClassName, Choice] = {}  # noqa: RUF012 (pydantic copies defaults)
    by_link: dict[str, Choice] = {}  # noqa: RUF012
    neighbours: ScenarioPath | None = None
    """A table of `sensor_id, neighbour_id`, added to the neighbours that the network gives."""

    def assign(self, link: Ints, network: Network | None) -> list[tuple[Choice, Ints]]:
        """Each choice that is in use, with the detectors it forecasts, given their links."""
        choices = [self.name, *self.by_road_class.values(), *self.by_link.values()]
        known = predictors.names() if choices != ["auto"] else choices
        for choice in choices:
            if isinstance(choice, str) and choice not in known:
                raise InputError(
                    f"No predictor is named {choice!r}. Use one of {', '.join(map(str, known))}, "
                    "or install the package that provides it."
                )
        chosen = np.zeros(len(link), np.int64)
        if network is not None:
            road_class = np.where(link >= 0, network.links.road_class[link], -1)
            for name, choice in self.by_road_class.items():
                chosen[road_class == RoadClass[name.upper()]] = choices.index(choice)
            rows = network.link_rows(list(self.by_link))
            for row, (link_id, choice) in zip(rows, self.by_link.items(), strict=True):
                if row < 0:
                    raise InputError(
                        f"The predictor's by_link names link {link_id!r}, which the network "
                        "lacks. Use a link_id of the network."
                    )
                chosen[link == row] = choices.index(choice)
        return [(choices[k], np.flatnonzero(chosen == k)) for k in np.unique(chosen)]
