"""Which junction each signal and sign governs, and which approaches must heed it."""

from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.network.network import Control
from netsim.network.osm.extract import CLOSED, Extract
from netsim.network.osm.segments import Segments
from netsim.network.osm.tags import Sign

_REACH_M = 40.0
"""Mappers put a signal or sign either on the junction or at the stop line, this near to it."""


class Controls(NamedTuple):
    at_node: Ints
    at_end: Ints
    """By segment: what a driver meets at its head."""


def place_controls(segments: Segments, extract: Extract) -> Controls:
    at_end = np.zeros(len(segments.tail), np.int8)
    is_open = segments.style != CLOSED
    rank = np.array([style.road_class for style in extract.styles])[segments.style]
    last, to_go_m = _ends_of_roads(segments)
    signals: list[int] = []
    for node, sign in zip(segments.nodes(list(extract.signs)), extract.signs.values(), strict=True):
        if node < 0:
            continue
        arriving = segments.arriving(node)
        if len(arriving) > 2 or sign.control == Control.ROUNDABOUT:
            heeding = _heeding(sign, arriving[is_open[arriving]], rank)
        else:
            near = arriving[
                (to_go_m[arriving] < _REACH_M)
                & (segments.degree[segments.head[last[arriving]]] > 2)
            ]
            faced = near[is_open[near] & np.where(near % 2, sign.backward, sign.forward)]
            heeding = last[faced[np.argsort(to_go_m[faced])[:1]]]
            if sign.control == Control.SIGNAL and len(arriving) == 2 and not len(near):
                heeding = arriving  # A signal of its own, as at a crossing between junctions.
        at_end[heeding] = sign.control
        if sign.control == Control.SIGNAL:
            signals.extend(segments.head[heeding])

    circulating = is_open & np.array([style.roundabout for style in extract.styles])[segments.style]
    on_ring = np.bincount(segments.head[circulating], minlength=len(segments.node_id)) > 0
    at_end[on_ring[segments.head] & is_open & ~circulating] = Control.ROUNDABOUT
    at_end[np.isin(segments.head, signals)] = Control.SIGNAL

    at_node = np.zeros(len(segments.node_id), np.int8)
    for control in (Control.YIELD, Control.STOP, Control.ROUNDABOUT):
        at_node[segments.head[at_end == control]] = control
    at_node[on_ring] = Control.ROUNDABOUT
    at_node[signals] = Control.SIGNAL
    return Controls(at_node, at_end)


def _heeding(sign: Sign, approaches: Ints, rank: Ints) -> Ints:
    """The approaches that a sign on the junction itself is meant for."""
    minor = approaches[rank[approaches] > rank[approaches].min(initial=rank.max())]
    return approaches if sign.all_way or not len(minor) else minor


def _ends_of_roads(segments: Segments) -> tuple[Ints, Floats]:
    """By segment: the last one before the next junction, and the distance from its head there."""
    chains = segments.chains(np.zeros(len(segments.node_id), bool))
    sizes, run_m = np.diff(chains.first), np.cumsum(segments.length_m[chains.segment])
    last, to_go_m = np.empty_like(chains.segment), np.empty(len(run_m))
    last[chains.segment] = np.repeat(chains.end, sizes)
    to_go_m[chains.segment] = np.repeat(run_m[chains.first[1:] - 1], sizes) - run_m
    return last, to_go_m
