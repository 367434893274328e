"""The completion stated in cvxpy: its definition, and the way to add constraints of your own."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from netsim.core.arrays import Floats
from netsim.core.errors import InputError
from netsim.estimation.completion import Completion

Constraints: TypeAlias = Callable[[Any], Iterable[Any]]
"""Makes cvxpy constraints from the variable of one slot's flows, which is indexed by link."""


def solve_statement(completion: Completion, constraints: Constraints | None = None) -> Floats:
    """[slot, link]: the flows that are best among those not negative and within the constraints."""
    slots, links = completion.expected.shape
    weight, sensed, level = completion.heard()
    passing, held = completion.passing(completion.ratios).tocsr(), completion.held
    flow, bend = cp.Variable(links, nonneg=True), cp.Variable(completion.slack.shape[1])
    expected, heard = cp.Parameter(links), cp.Parameter(links)

    # A link has at most one detector, so the detectors' terms can be written by link too.
    by_link = np.bincount(completion.link, weight, links)
    objective = (
        cp.sum_squares(cp.multiply(np.sqrt(by_link), flow - heard))
        + cp.sum_squares(cp.multiply(completion.anchor_variance**-0.5, flow - expected))
        + cp.sum_squares(bend)
    )
    source = expected - passing @ expected
    balance = (flow - passing @ flow - source - completion.slack @ bend)[held] == 0
    own = [] if constraints is None else list(constraints(flow))
    problem = cp.Problem(cp.Minimize(objective), [balance, *own])

    made = np.empty((slots, links), np.float32)
    for slot in range(slots):
        expected.value = level[slot] * completion.expected[slot]
        heard.value = np.bincount(completion.link, sensed[slot], links)
        try:
            problem.solve(solver=cp.CLARABEL)
        except (cp.SolverError, cp.DCPError) as error:
            raise InputError(
                f"The constraints cannot be solved. Make them convex. {error}"
            ) from None
        if flow.value is None:
            raise InputError(
                "No flows meet the constraints. Relax them, or use a completion other than `hard`."
            )
        made[slot] = np.maximum(flow.value, 0)
    return made
