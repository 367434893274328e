import numpy as np
import pandas as pd

import netsim
from netsim.report.page import Page
from netsim.report.roadmap import RoadMap, graded
from tests.network.builders import line

MARKUP = "</script><script>console.error('ran')</script><b>"


def test_the_report_has_its_parts_and_its_slider_moves_the_map(demo, tmp_path, open_page):
    netsim.write_report(demo, tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    assert "Synthetic" in page.locator(".banner").inner_text()
    assert set(page.locator("h2").all_inner_texts()) >= {
        "Every road",
        "An example route",
        "Forecast against observed",
        "If the turning shares were wrong",
        "What was given and what was assumed",
        "Seconds per stage",
    }
    roads = page.locator(".roadmap").first
    before = roads.locator(".canvas").screenshot()
    roads.get_by_label("Time").fill("11")
    roads.evaluate("async ({ view: { map } }) => { map.triggerRepaint(); await map.once('idle') }")
    [last] = demo.model.clock.local(demo.forecast.issued_s + 11 * 300)
    assert roads.locator("output").inner_text() == f"{last:%H:%M}"
    assert roads.locator(".canvas").screenshot() != before


def test_users_text_stays_text(tmp_path, open_page):
    written = Page(MARKUP, MARKUP)
    written.map(RoadMap(line(1, name=MARKUP), [graded(MARKUP, MARKUP, np.ones(1))]))
    written.facts({MARKUP: MARKUP})
    written.table(pd.DataFrame({MARKUP: [MARKUP]}))
    written.save(tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    page.locator(".canvas").click()
    assert MARKUP in page.locator(".maplibregl-popup").inner_text()
    assert page.locator("h1").inner_text() == page.locator("td").inner_text() == MARKUP
