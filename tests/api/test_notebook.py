"""Results show their main table in a notebook, and users' text stays text there."""

from dataclasses import replace

import pandas as pd

import netsim
from tests.network.builders import PLANE, line

MARKUP = "<script>"


def test_a_run_its_forecast_its_study_and_a_route(demo):
    for result, column in (
        (demo, "count_high"),
        (demo.forecast, "count_high"),
        (demo.study, "mean"),
        (demo.example.advised, "instruction"),
    ):
        assert f"<th>{column}</th>" in result._repr_html_()
    assert "synthetic" in demo._repr_html_()


def test_a_check_lists_its_errors_as_text(tmp_path):
    found = netsim.check({"name": MARKUP, "network": {"path": tmp_path / "gone.osm"}})
    html = replace(found, errors=(*found.errors, MARKUP))._repr_html_()
    assert "gone.osm" in html and MARKUP not in html and html.count("&lt;script&gt;") == 2


def test_a_matching_lists_its_links():
    lon, lat = PLANE.degrees([100, 400, 700], [0, 0, 0])
    times = pd.date_range("2026-05-04", periods=3, freq="20s", tz="UTC")
    fixes = pd.DataFrame({"vehicle_id": MARKUP, "time": times, "lon": lon, "lat": lat})
    html = netsim.match(line(3), fixes)._repr_html_()
    assert "<td>1-2</td>" in html and MARKUP not in html
