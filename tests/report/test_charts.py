import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from netsim.report.axes import Axis, calendar_axis, clock_axis
from netsim.report.charts import Chart, legend_html


def runs(chart, kind):
    """The unbroken runs of points of a kind of mark, as shares of the frame from its corner."""
    paths = ElementTree.fromstring(chart.svg(600, 300)).findall("path")
    [frame] = (path.get("d") for path in paths if path.get("class") == "frame")
    left, top, bottom, right = map(float, re.findall(r"[\d.]+", frame))
    drawn = "".join(path.get("d") for path in paths if path.get("class") == kind)
    pixels = [np.array(re.findall(r"[\d.]+", run), float) for run in drawn.split("M")[1:]]
    shares = [
        (run.reshape(-1, 2) - (left, bottom)) / (right - left, top - bottom) for run in pixels
    ]
    return [run.round(2).tolist() for run in shares]


@pytest.fixture
def chart():
    return Chart(Axis("x", 0, 10), Axis("y", 0, 100))


def test_a_line_lies_where_its_values_say_and_breaks_at_a_gap(chart):
    chart.line([0, 2, 4, 5, 10], [10, 50, np.nan, 0, 100], "#000")
    chart.rule(y=25)
    assert runs(chart, "line") == [[[0, 0.1], [0.2, 0.5]], [[0.5, 0], [1, 1]]]
    assert runs(chart, "dashed") == [[[0, 0.25], [1, 0.25]]]


def test_steps_bands_and_boxes_have_their_corners(chart):
    chart.steps([0, 5, 10], [20, 40], "#000")
    chart.band([0, 1, 2, 3], [0, 10, np.nan, 0], [50, 60, 70, 80], "#000")
    chart.boxes((1, [3]), ([20], [90]), "#000")
    assert runs(chart, "line") == [[[0, 0.2], [0.5, 0.2], [0.5, 0.4], [1, 0.4]]]
    assert runs(chart, "band") == [
        [[0, 0], [0.1, 0.1], [0.1, 0.6], [0, 0.5]],
        [[0.3, 0], [0.3, 0.8]],
    ]
    assert runs(chart, "boxes") == [[[0.1, 0.2], [0.3, 0.2], [0.3, 0.9], [0.1, 0.9]]]


def test_labels_stay_text():
    markup = "</text><script>&"
    chart = Chart(Axis(markup, ticks={0.5: markup}), Axis(markup), markup)
    chart.side_labels[0.5] = markup
    chart.dots([np.nan], [np.nan], "#000", markup)
    assert [t.text for t in ElementTree.fromstring(chart.svg(600, 300)).iter("text")].count(
        markup
    ) == 5
    assert "".join(ElementTree.fromstring(legend_html([chart, chart])).itertext()) == markup


@given(st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 6)) | st.just(np.nan), max_size=3))
def test_an_axis_holds_its_values_and_its_ticks_say_where_they_stand(values):
    low, high, ticks = Axis().fitted(np.array(values, float), 6)
    assert all(low < value < high for value in values if not np.isnan(value))
    assert 2 <= len(set(ticks.values())) == len(ticks) <= 7
    for at, text in ticks.items():
        assert float(text.replace(",", "")) == pytest.approx(at, abs=1e-6 * (high - low))


def test_ticks_of_time_are_round():
    assert list(clock_axis(28_500, 32_400).ticks.values()) == [
        "08:00",
        "08:15",
        "08:30",
        "08:45",
        "09:00",
    ]
    assert list(calendar_axis(3600, 3 * 86_400).ticks.values())[:2] == ["12:00", "Fri 2 Jan"]
    assert len(calendar_axis(0, 400 * 86_400).ticks) == 9
