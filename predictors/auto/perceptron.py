"""A neural network with one hidden layer, small enough to train in a second on one core."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from predictors.arrays import Floats, Ints

_BATCH = 512
_RATE = 3e-3
_WARM_UP_STEPS = 50
_DECAY = 1.5
_REACH = 8.0
"""Inputs are held within this many standard deviations, so that nothing new extrapolates far."""


@dataclass(frozen=True, eq=False)
class Perceptron:
    """Rectified linear units between standardised inputs and linear outputs, in float32."""

    centre: Floats
    scale: Floats
    inner: Floats
    inner_bias: Floats
    outer: Floats
    outer_bias: Floats

    @classmethod
    def fit(
        cls,
        inputs: Floats,
        gradient: Callable[[Floats, Ints], Floats],
        *,
        units: int,
        outputs: int,
        steps: int,
    ) -> Self:
        """Train by Adam with weight decay, from outputs of zero.

        `gradient(outputs, rows)` is that of the loss, for these rows of `inputs`.
        """
        random, width = np.random.default_rng(0), inputs.shape[1]
        net = cls(
            inputs.mean(0, np.float64).astype(np.float32),
            np.maximum(inputs.std(0), 0.02),
            random.standard_normal((width, units), np.float32) / width**0.5,
            np.zeros(units, np.float32),
            np.zeros((units, outputs), np.float32),
            np.zeros(outputs, np.float32),
        )
        weights = [net.inner, net.inner_bias, net.outer, net.outer_bias]
        means, squares = ([np.zeros_like(weight) for weight in weights] for _ in range(2))
        standard, ones = net._standard(inputs), np.ones(_BATCH, np.float32)
        for step in range(1, steps + 1):
            rows = random.integers(len(inputs), size=_BATCH)
            batch = standard.take(rows, 0)
            hidden = net._hidden(batch)
            late = gradient(hidden @ net.outer + net.outer_bias, rows) / _BATCH
            early = late @ net.outer.T
            early *= hidden > 0
            slopes = [batch.T @ early, ones @ early, hidden.T @ late, ones @ late]
            rate = _RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / steps)
            for weight, mean, square, slope in zip(weights, means, squares, slopes, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope * slope - square)
                if weight.ndim == 2:
                    weight *= 1 - rate * _DECAY
                weight -= rate * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
        return net

    def __call__(self, inputs: Floats) -> Floats:
        return np.asarray(self._hidden(self._standard(inputs)) @ self.outer + self.outer_bias)

    def _standard(self, inputs: Floats) -> Floats:
        return np.asarray(np.clip((inputs - self.centre) / self.scale, -_REACH, _REACH))

    def _hidden(self, standard: Floats) -> Floats:
        hidden = standard @ self.inner
        hidden += self.inner_bias
        return np.asarray(np.maximum(hidden, 0, out=hidden))
