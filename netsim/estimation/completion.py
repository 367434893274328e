"""Carry the detectors' forecasts to every link along the link-to-link dividing ratios (LLDRs).

In each slot, every form finds the flows v and the slack u that minimise

    Σ (v[link] - sensed)² / sensed_variance  +  Σ (v - expected)² / anchor_variance  +  Σ u²

subject to  v = R v + source + G u  on the held links. R holds the ratios, and G the ways in which
they may bend. `statement.py` says this in cvxpy. Here one sparse factor solves it for all slots.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from netsim.core.arrays import Floats, Ints, group, ranges
from netsim.estimation.settings import Form
from netsim.network.network import Network

_FLOOR = 0.02
"""Added to each flow in the weights, as a share of the mean flow, so that none divides by zero."""
_HISTORY_WEIGHT = 0.01
"""The paper's γ₂ / γ₁."""
_SOFT_SLACK = 0.3
"""How far a link may miss its balance, against how far it may miss its detector."""
_OWN_NOISE = 1.0
"""The part of a detector's surprise that is its own, against the part that its vehicles carry."""
_MEMORY_LINKS = 30.0
"""The anchor's variance for each vehicle. A surprise fades over about as many links."""
_RIGID = 1e-9
"""The slack that keeps the equations solvable without pivoting, where the form allows none."""


@dataclass(frozen=True, eq=False)
class Completion:
    """One forecast's problem, ready to be solved again under other ratios or other evidence.

    It keeps its factor between calls, so give each thread its own.
    """

    from_link: Ints
    """By turn, like `to_link` and `ratios`."""
    to_link: Ints
    ratios: Floats
    """The share of `from_link`'s vehicles that take the turn. The rest end their trip."""
    expected: Floats
    """[slot, link]: the flows before the detectors' forecasts are heard."""
    link: Ints
    """By detector."""
    sensed: Floats
    """[slot, detector]: its forecast for the whole link. NaN for one that is silent."""
    sensed_variance: Floats
    anchor_variance: Floats
    held: Ints
    """The links whose flow must balance."""
    slack: sparse.csr_array
    """[link, way]: the vehicles that one unit of each way of bending the ratios brings.
    The row of a link that is not held is empty."""
    _solver: list[Any] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(
        cls,
        form: Form,
        network: Network,
        ratios: Floats,
        expected: Floats,
        link: Ints,
        sensed: Floats,
    ) -> "Completion":
        """Weigh the problem as one of the forms does."""
        from_link, to_link = network.turns.from_link, network.turns.to_link
        ratios, expected = ratios.astype(np.float64), expected.astype(np.float64)
        flow = expected.mean(axis=0)
        size, held = flow + _FLOOR * flow.mean() + 1e-6, np.arange(len(flow))
        variances = size[link] ** 2, size**2 / _HISTORY_WEIGHT
        if form == "hard":
            held, slack = np.unique(to_link[ratios > 0]), sparse.csr_array((len(flow), 1))
        elif form == "soft":
            slack = sparse.diags_array(_SOFT_SLACK * size, format="csr")
        else:
            variances = _OWN_NOISE * size[link], _MEMORY_LINKS * size
            slack = _choices(from_link, to_link, ratios, flow, size)
        return cls(from_link, to_link, ratios, expected, link, sensed, *variances, held, slack)

    def complete(self, ratios: Floats | None = None, sensed: Floats | None = None) -> Floats:
        """[slot, link], float32: the flows, under other `ratios` or `sensed` if they are given.

        The sources and the weights stay as they were. A detector with a NaN is left out. Flows
        that would be negative are raised to zero.
        """
        ratios = self.ratios if ratios is None else ratios
        weight, sensed, level = self.heard(sensed)
        start = level[:, None] * self.expected
        variance = 1 / (1 / self.anchor_variance + np.bincount(self.link, weight, start.shape[1]))
        # Each link first moves toward its own detector. Prices then restore the balance.
        moved = np.zeros(start.T.shape)
        np.add.at(moved, self.link, ((sensed - start[:, self.link]) * weight).T)
        moved *= variance[:, None]
        balance = self._balance(ratios)
        excess = balance @ moved + (balance - self._balance(self.ratios)) @ start.T
        if excess.any():
            solver = self._factor(balance.data, variance)
            price = np.column_stack([solver.solve(slot) for slot in excess.T])
            moved -= variance[:, None] * (balance.T @ price)
        start += moved.T
        return np.maximum(start, 0).astype(np.float32)

    def heard(self, sensed: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """The detectors' weights, their forecasts, and by slot the level of traffic they show.

        The level scales `expected`, and with it the sources: whatever it has beyond R v.
        """
        sensed = self.sensed if sensed is None else sensed
        working = np.isfinite(sensed).all(axis=0)
        sensed = np.where(working, sensed, 0.0)
        level = (sensed.sum(axis=1) + 1) / (self.expected[:, self.link[working]].sum(axis=1) + 1)
        return working / self.sensed_variance, sensed, level

    def passing(self, ratios: Floats) -> sparse.coo_array:
        """R: [to link, from link]."""
        links = self.expected.shape[1]
        return sparse.coo_array((ratios, (self.to_link, self.from_link)), (links, links))

    def _balance(self, ratios: Floats) -> sparse.coo_array:
        """I - R, with zeros in the rows of the links that are not held."""
        links = self.expected.shape[1]
        each, is_held = np.arange(links), np.bincount(self.held, minlength=links)
        row, column = np.append(each, self.to_link), np.append(each, self.from_link)
        values = is_held[row] * np.append(np.ones(links), -ratios)
        return sparse.coo_array((values, (row, column)), (links, links))

    def _factor(self, balance: Floats, variance: Floats) -> Any:
        """Of the prices' equations, given the entries of `_balance` and each link's variance."""
        pattern, place, (one, other, link), bend = self._equations
        values = np.append(balance[one] * balance[other] * variance[link], bend)
        matrix = sparse.csc_matrix((np.bincount(place, values), *pattern), copy=False)
        if self._solver:
            self._solver[0].update(matrix, upper=True)
        else:
            self._solver.append(qdldl.Solver(matrix, upper=True))
        return self._solver[0]

    @cached_property
    def _equations(self) -> tuple[tuple[Ints, Ints], Ints, tuple[Ints, Ints, Ints], Floats]:
        """The upper triangle of (I - R) variance (I - R)ᵀ + G Gᵀ, by columns.

        A sparse product would drop its zeros, and a factor can only be renewed on the same pattern.
        Returns the pattern; the place in it of each term; the two entries of I - R and the link
        behind each term of the first product; and the terms of the second.
        """
        links, (row, link) = self.expected.shape[1], self._balance(self.ratios).coords
        first, entries = group(link, links)
        sizes = np.diff(first)[link]
        one, other = np.repeat(np.arange(len(link)), sizes), entries[ranges(first[link], sizes)]
        upper = row[one] <= row[other]
        one, other = one[upper], other[upper]
        least = sparse.diags_array(_RIGID * _HISTORY_WEIGHT * self.anchor_variance)
        bend = sparse.triu(self.slack @ self.slack.T + least, format="coo")
        cell = np.append(row[other], bend.col) * np.int64(links) + np.append(row[one], bend.row)
        cells, place = np.unique(cell, return_inverse=True)
        pattern = cells % links, np.searchsorted(cells // links, np.arange(links + 1))
        return pattern, place, (one, other, link[one]), bend.data

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": []}  # A copy, or another process, makes its own.


def _choices(
    from_link: Ints, to_link: Ints, ratios: Floats, flow: Floats, size: Floats
) -> sparse.csr_array:
    """The slack of drivers who each choose at random: to take a turn, to stop, or to set off.

    One more vehicle on a turn is one fewer on the others, so a junction creates no vehicles.
    """
    links = len(flow)
    passing = sparse.csc_array((ratios, (to_link, from_link)), (links, links))
    turning = sparse.eye_array(links, format="csc")[:, to_link] - passing[:, from_link]
    stopping = np.maximum(1 - np.bincount(from_link, ratios, links), 0) * size
    # Trips may start where they usually do, and on links that are usually all but empty.
    starting = np.maximum(flow - passing @ flow, np.maximum(size - 2 * flow, 1e-3 * size))
    ways = sparse.hstack([turning, -passing, sparse.eye_array(links)])
    vehicles = np.concatenate([ratios * size[from_link], stopping, starting])
    return sparse.csr_array(ways @ sparse.diags_array(np.sqrt(vehicles)))
