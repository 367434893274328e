"""What a feed's own fixes tell of how it errs, and of where along a link its vehicles dwell."""

from dataclasses import dataclass, replace

import numpy as np

from netsim.core.arrays import Bools, Floats, Ints

_MOST_LEAN = 2.5
_STRETCHES = 12
"""A link is cut into at most this many, each longer than the noise."""
_PRIOR_FIXES = 40.0
"""The weight of assuming that fixes fall evenly."""


@dataclass(frozen=True, eq=False)
class Receiver:
    """The habits of a feed. Its methods take, by fix, the link's length and the fraction along."""

    noise_m: float = 10.0
    """The standard deviation of a fix's error in each direction."""
    true_heading: bool = True
    """False where its headings say nothing of the way that a vehicle drives."""
    lean: float = 0.0
    """The log odds that a fix at a junction was made before it rather than after.

    Vehicles wait at the ends of links, but some feeds report a link by its start.
    """
    progress_by_stretch: Floats | None = None
    """[signalled, stretches - 1, stretch]: see `progress`."""

    def learn(self, length_m: Floats, fraction: Floats, signalled: Bools) -> "Receiver":
        """The same noise, with the habits that these matched fixes show."""
        side = self._side(length_m, fraction)
        before, after = (np.sum(side == sign) + _PRIOR_FIXES / 2 for sign in (1, -1))
        lean = float(np.clip(np.log(before / after), -_MOST_LEAN, _MOST_LEAN))
        # Fixes come at even times, so their share on a stretch is the share of time spent there.
        seen = np.tile(_PRIOR_FIXES * np.tri(_STRETCHES), (2, 1, 1))
        seen /= np.arange(1, _STRETCHES + 1)[:, None]
        np.add.at(seen, self._stretch(length_m, fraction, signalled), 1)
        seen /= seen.sum(axis=2, keepdims=True)
        return replace(self, lean=lean, progress_by_stretch=np.cumsum(seen, axis=2) - seen / 2)

    def side_misfit(self, length_m: Floats, fraction: Floats) -> Floats:
        """The cost of lying on the rarer side of a junction."""
        return np.asarray(np.maximum(-self.lean * self._side(length_m, fraction), 0))

    def progress(self, length_m: Floats, fraction: Floats, signalled: Bools) -> Floats:
        """The share of its time on the link that a vehicle seen here has spent, on average."""
        if self.progress_by_stretch is None:
            return fraction
        return np.asarray(self.progress_by_stretch[self._stretch(length_m, fraction, signalled)])

    def _side(self, length_m: Floats, fraction: Floats) -> Floats:
        """1 just before a junction, -1 just after one, and 0 elsewhere."""
        apart_m = np.minimum(fraction, 1 - fraction) * length_m
        return np.where(apart_m < 2.5 * self.noise_m, np.sign(fraction - 0.5), 0.0)

    def _stretch(
        self, length_m: Floats, fraction: Floats, signalled: Bools
    ) -> tuple[Ints, Ints, Ints]:
        stretches = np.clip(length_m // (3 * self.noise_m), 1, _STRETCHES).astype(np.int64)
        return signalled.astype(np.int64), stretches - 1, (fraction * stretches).astype(np.int64)
