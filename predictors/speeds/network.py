"""The paper's neural network: a layer of tanh units, trained by Levenberg and Marquardt."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from predictors.arrays import Floats

_UNITS = 12
_ITERATIONS = 60
_PATIENCE = 6
"""Training stops after so many steps without a gain on the rows that are held back."""
_HELD_BACK = 0.2


@dataclass(frozen=True, eq=False)
class TanhNetwork:
    low: Floats
    high: Floats
    """By input: the range that becomes −1 to 1. Values beyond it are held at its ends."""
    weights: Floats
    """Each unit's weights and bias, and then the output's."""

    @classmethod
    def fit(cls, inputs: Floats, targets: Floats, *, seed: int = 0) -> Self:
        """Least squares on rows [row, input] in random order; the last fifth says when to stop."""
        low, high = np.quantile(inputs, [0.001, 0.999], axis=0)
        inner = np.random.default_rng(seed).normal(0, 1, _UNITS * (inputs.shape[1] + 1))
        weights = np.r_[inner / np.sqrt(inputs.shape[1]), np.zeros(_UNITS), targets.mean()]
        net = best = cls(low, high, weights)
        cut = len(targets) - int(_HELD_BACK * len(targets))
        scaled, held = np.split(net._scaled(inputs), [cut])
        wanted, held_wanted = np.split(targets, [cut])
        # Heavy damping at first: where the signal is faint, a full step would fit only noise.
        damping, best_loss, stale = float(cut), net._loss(held, held_wanted), 0
        for _ in range(_ITERATIONS):
            net, damping = net._step(scaled, wanted, damping)
            if (loss := net._loss(held, held_wanted)) < best_loss:
                best, best_loss, stale = net, loss, 0
            elif (stale := stale + 1) == _PATIENCE:
                break
        return best

    def __call__(self, inputs: Floats) -> Floats:
        return self._layers(self._scaled(inputs))[1]

    def _scaled(self, inputs: Floats) -> Floats:
        unit = (np.clip(inputs, self.low, self.high) - self.low) / (self.high - self.low + 1e-12)
        return np.column_stack([2 * unit - 1, np.ones(len(inputs))])

    def _layers(self, scaled: Floats) -> tuple[Floats, Floats]:
        inner, outer = np.split(self.weights, [-_UNITS - 1])
        hidden = np.tanh(scaled @ inner.reshape(_UNITS, -1).T)
        return hidden, hidden @ outer[:-1] + outer[-1]

    def _loss(self, scaled: Floats, wanted: Floats) -> float:
        return float(((self._layers(scaled)[1] - wanted) ** 2).sum())

    def _step(self, scaled: Floats, wanted: Floats, damping: float) -> tuple[Self, float]:
        """One step that lowers the loss, if any does, and the damping for the next."""
        hidden, made = self._layers(scaled)
        through = (1 - hidden**2) * self.weights[-_UNITS - 1 : -1]
        inner = (through[:, :, None] * scaled[:, None, :]).reshape(len(scaled), -1)
        jacobian = np.column_stack([inner, hidden, np.ones(len(scaled))])
        curvature, slope = jacobian.T @ jacobian, jacobian.T @ (wanted - made)
        loss = ((wanted - made) ** 2).sum()
        while damping < 1e10:
            step = np.linalg.solve(curvature + damping * np.eye(len(slope)), slope)
            trial = replace(self, weights=self.weights + step)
            if trial._loss(scaled, wanted) < loss:
                return trial, max(damping / 3, 1e-6)
            damping *= 5
        return self, damping
