"""Units of length and speed, and which of them a map's lengths are really in."""

import unicodedata

import numpy as np

from netsim.core.arrays import Floats
from netsim.core.job import Job

METRES = {"km": 1000.0, "mile": 1609.344, "meter": 1.0, "foot": 0.3048}
METRES_A_SECOND = {"kph": 1 / 3.6, "mph": 0.44704, "mps": 1.0}

_SPELLINGS = {
    "km": "kms kilometer kilometers kilometre kilometres",
    "mile": "mi miles",
    "meter": "m meters metre metres",
    "foot": "ft feet",
    "kph": "km/h kmh kmph km/hr",
    "mph": "mi/h mi/hr miles/hour",
    "mps": "m/s",
}
_CLOSE = 0.05
"""Lengths that were measured along the shapes match them to within this share."""
_PLAUSIBLE = 3.0
"""Winding roads and schematic drawings differ from their shapes by less than this factor."""
_ABSURD = 30.0


def unit_name(text: str) -> str:
    """The key of `METRES` or `METRES_A_SECOND` that a spelling stands for, or else the text."""
    text = unicodedata.normalize("NFKC", text).strip(" .").lower()
    return next((name for name, others in _SPELLINGS.items() if text in others.split()), text)


def settle_length_unit(
    lengths: Floats, shape_m: Floats, *, stated: str | None, forced: str | None, job: Job
) -> str | None:
    """The unit of `lengths`, judged by the lengths of the links' shapes on the ground.

    The unit that the map states gives way only to clear evidence, and the one that the user
    forces is only questioned. The result is None if nothing tells.
    """
    unit = forced or stated
    usable = (lengths > 0) & (shape_m > 0)
    if not usable.any():
        return unit
    unit_m = shape_m[usable] / lengths[usable]
    typical_m = float(np.median(unit_m))
    misfit = {name: max(m / typical_m, typical_m / m) for name, m in METRES.items()}
    best = min(misfit, key=misfit.__getitem__)
    if unit is None:
        unit = best
        job.note("assumed", "network", f"The unit of length is the {unit}, going by the shapes.")
    if unit != best and not forced:
        exact = np.mean(np.abs(unit_m / METRES[best] - 1) < _CLOSE) > 0.5
        if exact or (misfit[unit] > _ABSURD and misfit[best] < _PLAUSIBLE):
            job.note(
                "warning",
                "network",
                f"The map gives the {unit} as its unit of length, but its lengths match its "
                f"shapes with the {best}, so they are read that way. "
                f'Set [network] length_unit = "{unit}" if the map is right.',
            )
            return best
    if misfit[unit] > _PLAUSIBLE:
        job.note(
            "warning",
            "network",
            f"With the {unit} as the unit, links are typically {METRES[unit] / typical_m:,.4g} "
            "times as long as they are drawn. If the drawing is to scale, set [network] "
            "length_unit or crs.",
        )
    return unit
