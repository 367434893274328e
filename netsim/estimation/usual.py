"""Every link's flow on a usual day, and the link-to-link dividing ratios (LLDRs) behind it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import ndimage, sparse

from netsim.core.arrays import Floats, Ints
from netsim.core.clock import DAY_S, SLOT_S, Clock, DayType, time_of
from netsim.core.job import Job, blocks
from netsim.estimation.passages import Passages, turns_taken
from netsim.network.network import Network, labels
from netsim.paths.routes import Routes

DAY_SLOTS = DAY_S // SLOT_S


@dataclass(frozen=True, eq=False)
class Ratios:
    """What becomes of the vehicles that leave each link, by [DayType, period, ...] in float32."""

    turn: Floats
    """By turn: the share of its `from_link`'s vehicles that take it. The rest end their trip."""
    source: Floats
    """By link: the vehicles that start their trip on it."""


@dataclass(frozen=True, eq=False)
class Usual:
    count: Floats
    """[DayType, period, link], float32: the vehicles that leave the link in the period."""
    ratios: Ratios
    shape: Floats
    """[DayType, slot of the day]: the level of all traffic, which places flows within a period."""

    @property
    def periods(self) -> int:
        return int(self.count.shape[1])

    def cells(self, instants_s: Floats | Ints, clock: Clock) -> tuple[Ints, Ints]:
        """The type of day and the period of each instant."""
        day, second = clock.calendar(instants_s)
        return day, (second * self.periods // DAY_S).astype(np.int64)

    def ratios_at(self, starts_s: Ints, clock: Clock) -> Floats:
        """By turn: its mean ratio over the slots that start at these instants."""
        return np.asarray(self.ratios.turn[self.cells(starts_s, clock)].mean(axis=0))

    def mean_day(self, network: Network, day: DayType) -> tuple[Floats, Floats]:
        """Over a whole day of this type: the ratios by turn, and the flows by link."""
        from_link, flow = network.turns.from_link, self.count[day].sum(axis=0)
        turning = (self.ratios.turn[day] * self.count[day][:, from_link]).sum(axis=0)
        return turning / (flow[from_link] + 1e-30), flow

    def turn_frame(self, network: Network) -> pd.DataFrame:
        """A row for each type of day, period and turn that is used, with its share and vehicles."""
        links, turns = network.links, network.turns
        # A link's copies are one road to the user, so their turns are pooled.
        ends = links.original[turns.from_link], links.original[turns.to_link]
        pairs, pair = np.unique(np.column_stack(ends), axis=0, return_inverse=True)
        count = self.count.reshape(-1, len(links))
        turning = self.ratios.turn.reshape(len(count), -1) * count[:, turns.from_link]
        vehicles = sum_rows(pair, turning.T, len(pairs)).T
        cell, used = np.nonzero(vehicles)
        leaving = road_totals(network, count)[cell, pairs[used, 0]]
        return pd.DataFrame(
            {
                **period_columns(cell, self.periods),
                "from_link": pd.Categorical.from_codes(pairs[used, 0], links.id),
                "to_link": pd.Categorical.from_codes(pairs[used, 1], links.id),
                "share": vehicles[cell, used] / leaving,
                "vehicles": vehicles[cell, used],
            }
        )

    def link_frame(self, network: Network) -> pd.DataFrame:
        """A row for each type of day, period and road: its count, its sources and its sinks."""
        links = network.links
        count = self.count.reshape(-1, len(links))
        shares = self.ratios.turn.reshape(len(count), -1)
        onward = sum_rows(network.turns.from_link, shares.T, len(links)).T
        tables = {
            "count": count,
            "trips_starting": self.ratios.source.reshape(count.shape),
            "trips_ending": count * np.maximum(1 - onward, 0),
        }
        roads = np.flatnonzero(links.is_original)
        cell, road = np.repeat(np.arange(len(count)), len(roads)), np.tile(roads, len(count))
        return pd.DataFrame(
            {
                **period_columns(cell, self.periods),
                "link_id": pd.Categorical.from_codes(road, links.id),
                **{name: road_totals(network, t)[:, roads].ravel() for name, t in tables.items()},
            }
        )

    def at(self, starts_s: Ints, clock: Clock, link: Ints | None = None) -> Floats:
        """[slot, link]: the counts on all links, or some, in slots that start at these instants."""
        table = self.count if link is None else self.count[:, :, link]
        day, second = clock.calendar(starts_s)
        slot, beyond = np.divmod(second / SLOT_S, 1)
        slot, beyond = slot.astype(np.int64), beyond[:, None].astype(np.float32)
        weights = (1 - beyond) * self._spreading[day, slot]
        weights += beyond * self._spreading[day, (slot + 1) % DAY_SLOTS]
        spread = np.empty((len(day), table.shape[2]), np.float32)
        for kind in np.unique(day):
            spread[day == kind] = weights[day == kind] @ table[kind]
        return np.maximum(spread, 0)

    @cached_property
    def _spreading(self) -> Floats:
        """[DayType, slot, period]: follows `shape`, has no steps, and keeps each period's sum."""
        width = DAY_SLOTS // self.periods
        apart = (np.arange(DAY_SLOTS)[:, None] + 0.5) / width - 0.5 - np.arange(self.periods)
        hats = np.maximum(1 - np.abs((apart + 1) % self.periods - 1), 0)
        level = self.shape + 1e-6 * self.shape.mean(axis=1, keepdims=True) + 1e-30
        basis = level[:, :, None] * hats
        sums = basis.reshape(len(DayType), self.periods, width, self.periods).sum(axis=2)
        return np.asarray(basis @ np.linalg.inv(sums), np.float32)


def period_columns(cell: Ints, periods: int) -> dict[str, pd.Categorical]:
    """The type of day, start and end of cells that are numbered DayType × periods + period."""
    day, period = np.divmod(cell, periods)
    edges = [time_of(DAY_S * edge / periods) for edge in range(periods + 1)]
    return {
        "day_type": pd.Categorical.from_codes(day, labels(DayType)),
        "start": pd.Categorical.from_codes(period, edges),
        "end": pd.Categorical.from_codes(period + 1, edges),
    }


def road_totals(network: Network, count: Floats) -> Floats:
    """`count[..., link]`, with each link that has copies, and each copy, showing their sum."""
    original, copies = network.links.original, np.flatnonzero(~network.links.is_original)
    if not len(copies):
        return count
    total = count.copy()
    np.add.at(total.T, original[copies], count.T[copies])
    return total[..., original]


def smooth_shape(measured: Floats | None, assumed: Floats) -> Floats:
    """[DayType, slot]: the measured level where there is one, and else the assumed."""
    if measured is None:
        return assumed
    seen = np.isfinite(measured)
    measured = np.where(seen, measured, 0)
    scale = (measured.sum() + 1e-30) / (assumed[seen].sum() + 1e-30)
    joined = np.where(seen, measured, scale * assumed)
    return np.asarray(ndimage.gaussian_filter1d(joined, 1.0, axis=1, mode="wrap"))


def tally(
    network: Network, routes: Routes, flow: Floats, seconds: Floats, job: Job
) -> tuple[Floats, Floats, Floats]:
    """Counts, ratios and sources, from `flow[route, period]` and `seconds[link, period]`."""
    links, turns, periods = len(network.links), len(network.turns), flow.shape[1]
    moves = np.zeros((turns + links, periods))
    for block in blocks(len(routes), 65_536):  # In parts, to bound the memory.
        first = routes.first[block.start : block.stop + 1]
        part = Routes(first - first[0], routes.links[first[0] : first[-1]])
        turn = turns_taken(network, part)
        move = np.where(turn >= 0, turn, turns + part.links)
        moves += Passages.timed(part, move, len(moves), seconds, job).counts(flow[block], job)
    from_link = network.turns.from_link
    count = sum_rows(np.append(from_link, np.arange(links)), moves, links)
    # A link that is empty in a period keeps the ratios of its whole day.
    ratio = (moves[:turns] + 1e-6 * moves[:turns].sum(axis=1, keepdims=True)) / (
        count + 1e-6 * count.sum(axis=1, keepdims=True) + 1e-30
    )[from_link]
    source = sum_rows(routes.links[routes.first[:-1]], flow, links)
    return count.T.astype(np.float32), ratio.T.astype(np.float32), source.T.astype(np.float32)


def sum_rows(key: Ints, table: Floats, keys: int) -> Floats:
    """[key, column]: the sums of the table's rows."""
    ones = np.ones(len(key), table.dtype)
    return np.asarray(
        sparse.csr_array((ones, (key, np.arange(len(key)))), (keys, len(key))) @ table
    )
