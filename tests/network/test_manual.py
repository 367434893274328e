import re
from pathlib import Path

import numpy as np

from netsim.network.defaults import class_defaults
from netsim.network.network import RoadClass, labels
from netsim.network.settings import NetworkSettings
from netsim.observations.settings import CountsFormat

DOCS = Path(__file__).parents[2] / "docs"


def rows(page):
    found = re.findall(r"(?m)^\| `(\w+)` \|(.*)\|$", (DOCS / page).read_text("utf-8"))
    return {key: cells.split("|") for key, cells in found}


def test_the_manual_gives_the_defaults_that_are_used():
    table = rows("maps.md")
    documented = np.array([table[name] for name in labels(RoadClass)], float)
    np.testing.assert_array_equal(documented.T, class_defaults(NetworkSettings()))


def test_the_manual_has_a_row_for_every_setting():
    assert NetworkSettings.model_fields.keys() <= rows("maps.md").keys()
    assert CountsFormat.model_fields.keys() <= rows("tables.md").keys()
