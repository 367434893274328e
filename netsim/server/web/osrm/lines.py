"""A line as OSRM sends it: simplified, and packed as a polyline.

These are kernels because the libraries take twice as long over them as the route's search does.
"""

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.core.kernels import kernel

_SCREEN_PIXELS = 1000
"""A simplified line is true to a pixel on a screen of this size."""
_MOST_BYTES_A_POINT = 14


def simplified(line: Floats) -> Floats:
    """The points that Douglas and Peucker's method keeps."""
    kept = np.empty((len(line), 2))
    return kept[: _simplify(line, np.empty(len(line), np.int64), kept)]


def encoded(line: Floats, digits: int) -> str:
    """Google's encoded polyline, of [point, longitude or latitude]."""
    text = np.empty(_MOST_BYTES_A_POINT * len(line), np.uint8)
    return text[: _encode(line, 10.0**digits, text)].tobytes().decode()


@kernel
def _simplify(line: Floats, pending: Ints, kept: Floats) -> int:
    """`pending` is a stack of the points to be kept that lie ahead of `start`."""
    reach = 0.0
    for point in range(len(line)):
        reach = max(reach, abs(line[point, 0] - line[0, 0]), abs(line[point, 1] - line[0, 1]))
    kept[0, 0], kept[0, 1], pending[0] = line[0, 0], line[0, 1], len(line) - 1
    start, depth, count = 0, 1, 1
    while depth:
        end, furthest, most = pending[depth - 1], 0, (reach / _SCREEN_PIXELS) ** 2
        east, north = line[end, 0] - line[start, 0], line[end, 1] - line[start, 1]
        for point in range(start + 1, end):
            x, y = line[point, 0] - line[start, 0], line[point, 1] - line[start, 1]
            along = min(max((x * east + y * north) / (east**2 + north**2 + 1e-30), 0.0), 1.0)
            away = (x - along * east) ** 2 + (y - along * north) ** 2
            if away > most:
                furthest, most = point, away
        if furthest:
            pending[depth] = furthest
            depth += 1
        else:
            kept[count, 0], kept[count, 1] = line[end, 0], line[end, 1]
            start, depth, count = end, depth - 1, count + 1
    return count


@kernel
def _encode(line: Floats, scale: float, text: Ints) -> int:
    used = 0
    for point in range(len(line)):
        for axis in range(1, -1, -1):  # Latitude comes first.
            step = round(scale * line[point, axis])
            if point:
                step -= round(scale * line[point - 1, axis])
            bits = ~(step << 1) if step < 0 else step << 1
            while bits >= 32:
                text[used] = 63 + (32 | bits & 31)
                used, bits = used + 1, bits >> 5
            text[used] = 63 + bits
            used += 1
    return used
