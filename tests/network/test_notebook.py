import base64
import io
import re
from dataclasses import replace

import numpy as np
from PIL import Image

from netsim.network.network import RoadClass
from tests.network.builders import grid, line


def test_a_notebook_shows_the_roads_and_their_classes_and_keeps_names_as_text():
    network = grid(3, road_class=[RoadClass.PRIMARY] * 4 + [RoadClass.RESIDENTIAL] * 20)
    html = replace(network, name="<script>", credit="© <i>")._repr_html_()
    assert "<script>" not in html and "© &lt;i&gt;" in html
    assert re.findall(r"<td>(.*?)</td>", html) == [
        *("primary", "4", "1.2", "54.0", "1.0"),
        *("residential", "20", "6.0", "54.0", "1.0"),
    ]
    image = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]+)', html)[1])))
    inked = np.asarray(image)[..., 0] < 0.9 * 255
    assert (inked.mean(axis=0) > 0.8).any() and (inked.mean(axis=1) > 0.8).any()
    assert inked.mean() < 0.05


def test_a_map_without_height_is_drawn():
    assert "<img" in line(1)._repr_html_()
