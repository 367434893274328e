"""What a map of the roads shows, packed for `assets/roadmap.js`."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from netsim.core.arrays import Floats, Ints, ranges
from netsim.network.network import Network, RoadClass

# All three run from light to dark or from blue to orange, so the colour-blind can read them.
SEQUENTIAL = ("#b9d3e6", "#7fb4d6", "#4389bf", "#2459a0", "#1b2a6b")
CONGESTION = ("#6e1141", "#d9541e", "#f0b429", "#5b9ec9")
DIVERGING = ("#1f5fa6", "#7db2d8", "#cfd4da", "#f2a65a", "#b8430f")

_LEVELS = 65_534  # Values travel as 16-bit steps; the last code means "no value".


@dataclass(frozen=True, eq=False)
class Shading:
    """One way to colour the roads. The reader switches between a map's shadings."""

    name: str
    unit: str
    values: Floats
    """[link], or [frame, link] to follow the slider. NaN draws a road in grey."""
    breaks: Sequence[float]
    """Rising; one fewer than `colours`."""
    colours: Sequence[str] = SEQUENTIAL


@dataclass(frozen=True, eq=False)
class Marks:
    """Points, such as detectors."""

    name: str
    lon: Floats
    lat: Floats
    labels: Sequence[str]
    colour: str = "#1c2733"


@dataclass(frozen=True, eq=False)
class Trace:
    """A line, such as a route."""

    name: str
    lon: Floats
    lat: Floats
    colour: str
    dashed: bool = False

    @classmethod
    def through(cls, points: Floats, name: str, colour: str, *, dashed: bool = False) -> "Trace":
        """`points[point, 2]` are longitudes and latitudes."""
        return cls(name, points[:, 0], points[:, 1], colour, dashed)

    @classmethod
    def along(
        cls, network: Network, links: Ints, name: str, colour: str, *, dashed: bool = False
    ) -> "Trace":
        first = network.links.shape_first
        points = ranges(first[links], np.diff(first)[links])
        lon, lat = network.links.shape_lon[points], network.links.shape_lat[points]
        return cls(name, lon, lat, colour, dashed)


@dataclass(frozen=True, eq=False)
class RoadMap:
    network: Network
    shadings: Sequence[Shading] = ()
    frames: Sequence[str] = ()
    """The slider's labels."""
    first_frame: int = 0
    marks: Sequence[Marks] = ()
    traces: Sequence[Trace] = ()
    """If there are any, the map opens on them."""

    def to_json(self) -> dict[str, Any]:
        return {
            "roads": roads_json(self.network),
            "shadings": [shading_json(shading) for shading in self.shadings],
            "frames": list(self.frames),
            "firstFrame": int(self.first_frame),
            "marks": [
                _overlay_json(marks) | {"labels": [str(label) for label in marks.labels]}
                for marks in self.marks
            ],
            "traces": [_overlay_json(trace) for trace in self.traces],
        }


def congestion(network: Network, travel_time_s: Floats, quiet_s: Floats | None = None) -> Shading:
    """Speed as a share of that on an empty road, which takes `quiet_s` or else the free time."""
    empty_s = network.links.free_time_s if quiet_s is None else quiet_s
    with np.errstate(divide="ignore", invalid="ignore"):
        percent = np.minimum(100 * empty_s / travel_time_s, 100)
    return Shading("Speed", "% of the empty road's", percent, (30, 55, 80), CONGESTION)


def graded(name: str, unit: str, values: Floats) -> Shading:
    """A shading whose round breaks follow the values' upper quantiles."""
    positive = values[np.isfinite(values) & (values > 0)]
    cuts = np.quantile(positive, (0.4, 0.7, 0.88, 0.97)) if positive.size else np.ones(1)
    breaks = sorted({float(f"{cut:.2g}") for cut in cuts})
    return Shading(name, unit, values, breaks, SEQUENTIAL[: len(breaks) + 1])


def roads_json(network: Network) -> dict[str, Any]:
    links = network.links
    micro_degrees = np.round(np.column_stack([links.shape_lon, links.shape_lat]) * 1e6)
    # A ramp is drawn like the road that it serves; every street below tertiary is drawn alike.
    rank = np.minimum(links.road_class, RoadClass.UNCLASSIFIED) // 2
    return {
        "ids": links.id.tolist(),
        "names": links.name.tolist(),
        "rank": _pack(rank, "u1"),
        "sizes": _pack(np.diff(links.shape_first), "<i4"),
        "steps": _pack(np.diff(micro_degrees, axis=0, prepend=0), "<i4"),
        "side": -1 if network.drives_on_left else 1,
        "credit": network.credit,
    }


def shading_json(shading: Shading) -> dict[str, Any]:
    values = np.asarray(shading.values, np.float32)
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0, 0)
    # A power of two, so that whole numbers on a break fall on its right side.
    step = 2.0 ** np.ceil(np.log2(max(float(high - low), 1e-9) / (_LEVELS - 1)))
    base = np.floor(low / step) * step
    codes = np.where(known, np.round((values - base) / step), _LEVELS + 1)
    return {
        "name": shading.name,
        "unit": shading.unit,
        "breaks": [float(cut) for cut in shading.breaks],
        "colours": list(shading.colours),
        "base": float(base),
        "step": float(step),
        "codes": _pack(codes, "<u2"),
    }


def _overlay_json(overlay: Marks | Trace) -> dict[str, Any]:
    fields = asdict(overlay)
    points = np.column_stack([fields.pop("lon"), fields.pop("lat")])
    return fields | {"points": np.round(points, 6).tolist()}


def _pack(values: Floats | Ints, dtype: str) -> str:
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 3)).decode()
