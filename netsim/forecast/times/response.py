"""How evidence carries into the next hour: a plain rule, corrected by a small neural network.

The rule lets a link keep most of its own deviation and some of its area's, fading with time. The
network learns from the history what the rule misses, such as which delays last and how queues
reach their neighbours. It is kept only if it does better on issue times that it did not see.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from netsim.core.arrays import Floats, Ints
from netsim.forecast.times.evidence import Evidence

HORIZON_S = 3600.0
"""How far ahead the network is trained. Beyond it every deviation fades."""
_FADE_S = 1800.0
_OWN, _AREA = 0.8, 0.5
_ASSUMED_BAND = 0.4
_QUANTILES = np.array([0.05, 0.95], np.float32)
_LARGEST_LOG = 5.0
_UNITS = 64
_LARGEST_MISS_S = 40.0
"""Huber's threshold: a report further than this from the forecast pulls on it no harder."""
_BATCH, _EPOCHS, _LEARNING_RATE, _DECAY = 512, 8, 6e-3, 0.02
_LEAST_CASES = 5_000


class Cases(NamedTuple):
    """A row for each link and time ahead, float32."""

    features: Floats
    rule: Floats
    """[case, 3]: the plain rule's log deviation, and the ends of its interval."""
    usual_s: Floats

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        link: Ints | slice,
        ahead_s: Floats,
        usual_s: Floats,
        base_s: Floats,
    ) -> "Cases":
        """`ahead_s`, `usual_s` at that time and `base_s` are by case."""
        ahead_s = np.minimum(ahead_s, HORIZON_S)
        target = (
            np.log(ahead_s / 900 + 0.1),
            np.log(usual_s / 10),
            2 * np.log(usual_s / base_s),
            4 * np.log(usual_s / evidence.usual_s[link]),
        )
        features = np.hstack([evidence.features[link], np.array(target).T], dtype=np.float32)
        own, area = evidence.own[link], evidence.area[link]
        middle = (_OWN * own + _AREA * area * (own == 0)) * np.exp(-ahead_s / _FADE_S)
        rule = middle[:, None] + np.array([0, -_ASSUMED_BAND, _ASSUMED_BAND])
        return cls(features, rule.astype(np.float32), usual_s.astype(np.float32))

    def take(self, rows: Ints | slice) -> "Cases":
        return Cases(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Response:
    weights: tuple[Floats, ...] = ()
    """The hidden layer's matrix and bias, then the output's. With none, the rule stands alone."""

    def predict(self, cases: Cases, ahead_s: float = 0.0) -> Floats:
        """[case, 3]: seconds, and the low and high ends of their 90% interval."""
        log = self._forward(cases)[1]
        log[:, 1:] -= log[:, :1]
        log[:, 0] *= np.exp(-max(ahead_s - HORIZON_S, 0) / _FADE_S)
        log[:, 1], log[:, 2] = (
            log[:, 0] + np.minimum(log[:, 1], 0),
            log[:, 0] + np.maximum(log[:, 2], 0),
        )
        return np.asarray(cases.usual_s[:, None] * np.exp(log))

    @classmethod
    def fit(cls, cases: Cases, seconds: Floats, rng: np.random.Generator) -> "Response":
        """Train with Adam on all but the last fifth of the cases, and judge on that."""
        if len(seconds) < _LEAST_CASES:
            return cls()
        trained, inputs = 4 * len(seconds) // 5, cases.features.shape[1]
        start = (
            rng.normal(0, inputs**-0.5, (inputs, _UNITS)),
            np.zeros(_UNITS),
            np.zeros((_UNITS, 3)),
            np.zeros(3),
        )
        learned = cls(tuple(w.astype(np.float32) for w in start))
        moments = [(np.zeros_like(w), np.zeros_like(w)) for w in learned.weights]
        order = np.concatenate([rng.permutation(trained) for _ in range(_EPOCHS)])
        batches = np.array_split(order, len(order) // _BATCH)
        for step, rows in enumerate(batches, 1):
            rate = _LEARNING_RATE * (1 - step / len(batches))
            gradients = learned._gradients(cases.take(rows), seconds[rows])
            for weight, slope, (mean, square) in zip(
                learned.weights, gradients, moments, strict=True
            ):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope**2 - square)
                unbiased = (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
                weight -= rate * (unbiased * mean / (np.sqrt(square) + 1e-8) + _DECAY * weight)

        held, seen_s = cases.take(slice(trained, None)), seconds[trained:]
        return min(cls(), learned, key=lambda r: np.abs(r.predict(held)[:, 0] - seen_s).sum())

    def _forward(self, cases: Cases) -> tuple[Floats, Floats]:
        if not self.weights:
            return cases.features, cases.rule.copy()
        first, first_bias, second, second_bias = self.weights
        hidden = np.tanh(cases.features @ first + first_bias)
        log = cases.rule + hidden @ second + second_bias
        return hidden, np.clip(log, -_LARGEST_LOG, _LARGEST_LOG)

    def _gradients(self, cases: Cases, seconds: Floats) -> tuple[Floats, ...]:
        """Of a clipped Poisson loss on the seconds, and of the pinball loss on the interval."""
        hidden, log = self._forward(cases)
        made_s = cases.usual_s[:, None] * np.exp(log)
        slope = np.empty_like(log)
        slope[:, 0] = np.clip(made_s[:, 0] - seconds, -_LARGEST_MISS_S, _LARGEST_MISS_S) / 10
        slope[:, 1:] = (seconds[:, None] < made_s[:, 1:]) - _QUANTILES
        back = (slope @ self.weights[2].T) * (1 - hidden**2)
        return cases.features.T @ back, back.sum(axis=0), hidden.T @ slope, slope.sum(axis=0)
