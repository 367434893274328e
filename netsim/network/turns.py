"""The moves from link to link where a map does not list them."""

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints, group, ranges
from netsim.core.errors import InputError
from netsim.network.connectivity import components
from netsim.network.geometry import signed_angle
from netsim.network.limits import MAX_TURNS
from netsim.network.network import TurnKind

_THROUGH_DEG = 40.0
_BACK_DEG = 150.0


def possible_turns(tail: Ints, head: Ints, through: Bools) -> tuple[Ints, Ints]:
    """Every pair of links that meet at a node that may be passed, sorted."""
    first, leaving = group(tail, len(through))
    choices = (np.diff(first) * through)[head]
    if choices.sum() > MAX_TURNS:
        raise InputError(
            f"The map has {choices.sum():,} turns, and the limit is {MAX_TURNS:,}. "
            f"{choices.max():,} links leave one node: check the links' node ids."
        )
    return np.repeat(np.arange(len(head)), choices), leaving[ranges(first[head], choices)]


def turn_kinds(
    from_link: Ints, to_link: Ints, tail: Ints, head: Ints, bearings: tuple[Floats, Floats] | None
) -> Ints:
    """A `TurnKind` for each move. Without `bearings`, all but U-turns go straight on."""
    kind = np.full(len(from_link), TurnKind.THROUGH, np.int8)
    returns = head[to_link] == tail[from_link]
    if bearings is not None:
        leaving, arriving = bearings
        angle = signed_angle(leaving[to_link] - arriving[from_link])
        kind[angle > _THROUGH_DEG] = TurnKind.RIGHT
        kind[angle < -_THROUGH_DEG] = TurnKind.LEFT
        # A crescent also leads back to the last node. A link drawn as a point has no bearing.
        returns &= (np.abs(angle) > _BACK_DEG) | (angle == 0)
    kind[returns] = TurnKind.U_TURN
    return kind


def needed_turns(from_link: Ints, to_link: Ints, u_turn: Bools, links: int) -> Bools:
    """All moves but the U-turns that every trip can do without.

    A U-turn stays at a dead end, where it is the only way into a link, and wherever else the two
    directions of a road could not reach one another.
    """
    keep = ~u_turn
    exits = np.bincount(from_link[keep], minlength=links)
    entries = np.bincount(to_link[keep], minlength=links)
    keep |= (exits[from_link] == 0) | (entries[to_link] == 0)
    label = components(from_link[keep], to_link[keep], links)
    return np.asarray(keep | (label[from_link] != label[to_link]))
