"""What the detectors leave unknown of each link's flow on a mean day.

As in `evidence.py`, two links covary by the flow that they share. Nothing here is dense in links:
the covariance is only ever applied, through the routes, to a few columns at a time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from netsim.core.arrays import Floats, Ints
from netsim.estimation.districts import detector_districts
from netsim.estimation.evidence import Evidence, invert
from netsim.estimation.passages import incidence, shared_flow
from netsim.network.network import Network
from netsim.paths.routes import Routes

_DRAWS = 64


@dataclass(frozen=True, eq=False)
class Posterior:
    """Variances are in units of the evidence's spread, so a link's prior variance is its flow."""

    passes: sparse.csr_array
    """[route, link]: how often the route drives the link or a copy of it."""
    flow: Floats
    """By route, float32."""
    link: Ints
    """By detector, like `noise`."""
    noise: Floats
    districts: list[Ints]

    @classmethod
    def of(
        cls, network: Network, routes: Routes, flow: Floats, evidence: Evidence | None
    ) -> "Posterior":
        passes = incidence(routes, network.links.original[routes.links], len(network.links))
        flow = flow.astype(np.float32)
        if evidence is None:
            return cls(passes, flow, np.empty(0, np.int32), np.empty(0), [])
        districts = detector_districts(network, evidence.link)
        return cls(passes, flow, evidence.link, evidence.variance / evidence.spread, districts)

    @cached_property
    def total(self) -> Floats:
        """By link: its flow."""
        return np.asarray(self.passes.T @ self.flow, np.float64)

    def covariance(self, columns: Floats) -> Floats:
        """The posterior covariance of the links, times `columns[link, any]`."""
        return self._unseen(self.flow[:, None] * (self.passes @ columns.astype(np.float32)), 0.0)

    def variance(self, random: np.random.Generator) -> Floats:
        """By link, from random errors in the routes and what the detectors would miss of them."""
        errors = random.standard_normal((len(self.flow), _DRAWS), np.float32)
        errors *= np.sqrt(self.flow)[:, None]
        noise = np.sqrt(self.noise)[:, None] * random.standard_normal((len(self.link), _DRAWS))
        return np.asarray((self._unseen(errors, noise) ** 2).mean(axis=1), np.float64)

    def inverses(self, noise: Floats) -> list[Floats]:
        """By district: the inverse of its detectors' covariance, were this their noise."""
        return [
            invert(kernel, noise[rows])
            for rows, kernel in zip(self.districts, self._kernels, strict=True)
        ]

    def apart(self, inverses: list[Floats], columns: Floats) -> Floats:
        """Apply each district's inverse to its rows of `columns[detector, any]`."""
        applied = np.empty(columns.shape)
        for rows, inverse in zip(self.districts, inverses, strict=True):
            applied[rows] = inverse @ columns[rows]
        return applied

    def _unseen(self, errors: Floats, noise: Floats | float) -> Floats:
        """[link, any]: what is left of `errors[route, any]` once the detectors have been met."""
        if len(self.link):
            price = self._solve(self._counted.T @ errors + noise)
            errors = errors - self.flow[:, None] * (self._counted @ price.astype(np.float32))
        return np.asarray(self.passes.T @ errors)

    def _solve(self, columns: Floats) -> Floats:
        """By the inverse of all the detectors' covariance, which the districts precondition."""
        if len(self.districts) == 1:
            return self.apart(self._inverses, columns)

        def covary(flat: Floats) -> Floats:
            price = flat.reshape(columns.shape)
            moved = self.flow[:, None] * (self._counted @ price.astype(np.float32))
            return np.ravel(self._counted.T @ moved + self.noise[:, None] * price)

        def precondition(flat: Floats) -> Floats:
            return self.apart(self._inverses, flat.reshape(columns.shape)).ravel()

        whole, parts = (
            linalg.LinearOperator((columns.size,) * 2, apply, dtype=np.float64)
            for apply in (covary, precondition)
        )
        price = linalg.cg(whole, columns.ravel().astype(float), M=parts, rtol=0.01, maxiter=30)[0]
        return np.asarray(price.reshape(columns.shape))

    @cached_property
    def _counted(self) -> sparse.csr_array:
        return self.passes[:, self.link]

    @cached_property
    def _kernels(self) -> list[Floats]:
        parts = (self._counted[:, rows] for rows in self.districts)
        return [shared_flow(part, self.flow) for part in parts]

    @cached_property
    def _inverses(self) -> list[Floats]:
        return self.inverses(self.noise)
