"""Check a scenario's changes together, and apply them to copies of the network and the demand."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from netsim.core.arrays import Ints, Texts, offsets
from netsim.core.clock import DAY_S
from netsim.core.errors import InputError
from netsim.core.job import Job
from netsim.demand.demand import Demand, Layer, Zones
from netsim.demand.events import add_venues, event_layers
from netsim.demand.profiles import window
from netsim.demand.settings import DemandSettings
from netsim.network.build import build_network
from netsim.network.geometry import Shapes, distance_m, link_midpoints
from netsim.network.network import Links, Network, Nodes, Turns
from netsim.network.turns import possible_turns
from netsim.observations.events import Event
from netsim.supply.conditions import LinkChange
from netsim.supply.settings import Change, NewLink

_Problem: TypeAlias = tuple[int, str]
"""An entry's position among the changes, and what is wrong with it."""


def apply_changes(
    network: Network,
    demand: Demand,
    changes: Sequence[Change],
    settings: DemandSettings | None = None,
    job: Job | None = None,
) -> tuple[Network, Demand, tuple[LinkChange, ...]]:
    """The network with its new links, the demand with its events and factors, and the rest.

    Old links keep their rows, and old trips stay as they were, so that two runs compare well.
    """
    problems = list(_new_link_problems(network, changes))
    unsound = {number for number, _ in problems}
    new = [c.add_link for number, c in enumerate(changes) if c.add_link and number not in unsound]
    changed = _with_links(network, new)
    on_roads, on_links = _on_links(changed, changes)
    _refuse([*problems, *on_links, *_zone_problems(demand.zones, changes)])
    for change in changes:
        if change.demand_factor is not None:
            demand = _scaled(demand, change, change.demand_factor)
    events = [
        Event(crowd.name, crowd.lon, crowd.lat, change.start_s, change.end_s, crowd.attendance)
        for change in changes
        if (crowd := change.event)
    ]
    demand = add_venues(network, demand, events, settings, job=job)
    crowds = event_layers(network, demand, events, 0, days=2, settings=settings, job=job)
    return changed, Demand(_on(changed, demand.zones), demand.layers + crowds), on_roads


def link_changes(network: Network, changes: Sequence[Change]) -> tuple[LinkChange, ...]:
    """What the changes do to the links of a network that already has any new ones."""
    found, problems = _on_links(network, changes)
    _refuse(problems)
    return found


def _on_links(
    network: Network, changes: Sequence[Change]
) -> tuple[tuple[LinkChange, ...], list[_Problem]]:
    found, problems = list[LinkChange](), list[_Problem]()
    for number, change in enumerate(changes):
        if change.add_link:
            rows = network.link_rows([link_id for link_id, _, _ in _ways(change.add_link)])
            found += [LinkChange(rows, -DAY_S, change.start_s, closed=True)] * (change.start_s > 0)
            found += [LinkChange(rows, change.end_s, 2 * DAY_S + 1, closed=True)]
        elif change.on_roads:
            try:
                found.append(_link_change(network, change, found))
            except InputError as error:
                problems.append((number, str(error)))
    return tuple(found), problems


def describe(change: Change) -> str:
    """A change in words."""
    if change.event:
        what = f"{change.event.name}, for {change.event.attendance:,.0f} people"
    elif change.add_link:
        what = f"New link {change.add_link.id}"
    elif change.demand_factor is not None:
        where = f" of zones {_some(change.zones)}" if change.zones else ""
        what = f"Demand{where} × {change.demand_factor:g}"
    else:
        effects = {
            "closed": change.closed or None,
            "lanes closed: {:g}": change.lanes_closed,
            "capacity × {:g}": change.capacity_factor,
            "limit {:g} km/h": change.speed_kmh,
            "toll {:g}": change.toll,
        }
        roads = f"Links {_some(change.links)}" if change.links else change.street or "All roads"
        if area := change.within:
            roads += f" within {area.radius_m:g} m of {area.lon:g}, {area.lat:g}"
        what = f"{roads}: " + ", ".join(k.format(v) for k, v in effects.items() if v is not None)
    if not {"start", "end"} & change.model_fields_set:
        return what
    return f"{what}, from {change.start}" + f" to {change.end}" * ("end" in change.model_fields_set)


def _some(ids: Sequence[str] | Texts) -> str:
    return ", ".join(ids[:4]) + (f" and {len(ids) - 4} more" if len(ids) > 4 else "")


def _refuse(problems: Sequence[_Problem]) -> None:
    if problems:
        lines = (f"[[changes]] entry {number + 1}: {text}" for number, text in sorted(problems))
        raise InputError("\n".join(lines))


def _link_change(network: Network, change: Change, earlier: Sequence[LinkChange]) -> LinkChange:
    rows = _chosen_links(network, change)
    if change.lanes_closed:
        rivals = [other for other in earlier if other.lanes_closed and other.start_s < change.end_s]
        for time_s in {max(other.start_s, change.start_s) for other in rivals} | {change.start_s}:
            left = np.ceil(network.links.lanes) - change.lanes_closed
            for other in rivals:
                left[other.links] -= other.lanes_closed * (other.start_s <= time_s < other.end_s)
            if (short := rows[left[rows] < 0]).size:
                raise InputError(
                    f"with the entries before it, this closes more lanes than there are on links "
                    f"{_some(network.links.id[short])}. Close fewer, or use closed = true."
                )
    return LinkChange(
        rows,
        change.start_s,
        change.end_s,
        capacity_factor=1.0 if change.capacity_factor is None else change.capacity_factor,
        lanes_closed=change.lanes_closed or 0,
        speed_limit_ms=(change.speed_kmh or np.inf) / 3.6,
        closed=change.closed,
        toll=change.toll or 0.0,
    )


def _chosen_links(network: Network, change: Change) -> Ints:
    links = network.links
    if change.links:
        rows = network.link_rows(list(change.links))
        if unknown := [link_id for link_id, row in zip(change.links, rows, strict=True) if row < 0]:
            raise InputError(
                f"the network has no links {_some(unknown)}. `netsim network` lists its ids."
            )
        return np.unique(links.original[rows])
    chosen = links.is_original
    if change.street:
        chosen &= np.array([name.casefold() for name in links.name]) == change.street.casefold()
        if not chosen.any():
            close = difflib.get_close_matches(change.street, sorted(set(links.name)), n=1)
            advice = f"Did you mean {close[0]!r}?" if close else "Give its links' ids instead."
            raise InputError(f"no street is named {change.street!r}. {advice}")
    if area := change.within:
        away_m = distance_m(area.lon, area.lat, *link_midpoints(network))
        if (nearest_m := away_m[chosen].min()) > area.radius_m:
            raise InputError(
                f"the nearest such link is {nearest_m:,.0f} m from the circle's centre. Check lon "
                "and lat, or widen radius_m."
            )
        chosen &= away_m <= area.radius_m
    return np.flatnonzero(chosen)


def _ways(new: NewLink) -> list[tuple[str, str, str]]:
    """The id, tail and head of each direction."""
    back = [(f"{new.id}-back", new.to_node, new.from_node)] if new.two_way else []
    return [(new.id, new.from_node, new.to_node), *back]


def _new_link_problems(network: Network, changes: Sequence[Change]) -> Iterator[_Problem]:
    taken, nodes = set(network.links.id), set(network.nodes.id)
    for number, change in enumerate(changes):
        if new := change.add_link:
            for node in {new.from_node, new.to_node} - nodes:
                yield number, f"the network has no node {node}. `netsim network` lists its ids."
            if new.from_node == new.to_node:
                yield number, "the new link starts where it ends. Name two nodes."
            for link_id, _, _ in _ways(new):
                if link_id in taken:
                    yield number, f"there is a link {link_id} already. Choose another id."
                taken.add(link_id)


def _zone_problems(zones: Zones, changes: Sequence[Change]) -> Iterator[_Problem]:
    for number, change in enumerate(changes):
        if unknown := sorted(set(change.zones) - set(zones.id)):
            yield number, f"there are no zones {_some(unknown)}. The ids are {_some(zones.id)}."


def _with_links(network: Network, added: Sequence[NewLink]) -> Network:
    """A copy with more links, onto and off which every turn is allowed but the way back."""
    if not added:
        return network
    nodes, links, old = network.nodes, network.links, len(network.links)
    node = pd.Index(nodes.id).get_loc
    new = pd.DataFrame(
        {
            "id": link_id,
            "tail": node(tail),
            "head": node(head),
            "length_m": road.length_m or np.nan,
            "speed_ms": road.speed_kmh / 3.6,
            "lanes": road.lanes,
            "capacity_vps": road.lanes * road.lane_capacity_vph / 3600,
        }
        for road in added
        for link_id, tail, head in _ways(road)
    )
    all_links = pd.concat([_frame(links), new], ignore_index=True)
    tail, head = all_links["tail"].to_numpy(), all_links["head"].to_numpy()
    before, after = possible_turns(tail, head, nodes.through)
    is_copy = np.append(links.original != np.arange(old), np.zeros(len(new), bool))
    joins = (np.maximum(before, after) >= old) & (tail[before] != head[after]) & ~is_copy[after]
    turns = pd.DataFrame({"from_link": before[joins], "to_link": after[joins]})
    shapes = Shapes.of(network), Shapes.straight(nodes.lon, nodes.lat, tail[old:], head[old:])
    built = build_network(
        _frame(nodes),
        all_links,
        pd.concat([_frame(network.turns), turns], ignore_index=True),
        shapes=Shapes(
            offsets(np.concatenate([np.diff(part.first) for part in shapes])),
            np.concatenate([part.lon for part in shapes]),
            np.concatenate([part.lat for part in shapes]),
        ),
        located=network.located,
    )
    return replace(network, links=built.links, turns=built.turns)


def _frame(columns: Nodes | Links | Turns) -> pd.DataFrame:
    names = [field.name for field in fields(columns) if not field.name.startswith("shape_")]
    return pd.DataFrame({name: getattr(columns, name) for name in names})


def _on(network: Network, zones: Zones) -> Zones:
    """The zones on a network with more links. A zone that is a node may use those that touch it."""
    old = zones.origins.shape[1]

    def widened(shares: sparse.csr_array, ends: Ints) -> sparse.csr_array:
        touches = sparse.csr_array(zones.node[:, None] == ends[old:], dtype=float)
        wider = sparse.hstack([shares, touches], format="csr")
        rescale = 1 / np.where(touches.sum(axis=1) > 0, wider.sum(axis=1), 1)
        return sparse.csr_array(wider * rescale[:, None])

    if old == len(network.links):
        return zones
    origins = widened(zones.origins, network.links.tail)
    return replace(
        zones, origins=origins, destinations=widened(zones.destinations, network.links.head)
    )


def _scaled(demand: Demand, change: Change, factor: float) -> Demand:
    midnight_s = (change.start_s // DAY_S + 1) * DAY_S
    end_s = change.end_s if "end" in change.model_fields_set else midnight_s
    end_s = min(end_s, change.start_s + DAY_S)  # A profile repeats every day.
    during = window(change.start_s, end_s)[0] * (end_s - change.start_s) / 60
    by_minute = 1 + (factor - 1) * during.round(9)
    named = (
        np.isin(demand.zones.id, change.zones) if change.zones else np.ones(len(demand.zones), bool)
    )
    chosen = named[:, None] | named
    scaled = [
        Layer(old.name, old.trips * chosen, old.profile * np.resize(by_minute, old.profile.shape))
        for old in demand.layers
    ]
    rest = [replace(layer, trips=layer.trips * ~chosen) for layer in demand.layers]
    return Demand(demand.zones, (*scaled, *rest) if change.zones else tuple(scaled))
