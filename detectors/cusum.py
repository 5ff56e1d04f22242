"""CUSUM: sums the deviations from a fixed reference."""

import math

from detectors.core.numeric import LARGEST
from detectors.core.params import param
from detectors.families.cumulative import CumulativeDetector


class Cusum(CumulativeDetector):
    """Finds a shift of the mean, up or down, of about one standard deviation or more, soon after it happens.

    Each value is standardised against a reference, and what exceeds `slack` is summed until it passes a threshold.
    The reference is learnt from the first `baseline` values and then held, so a slow drift is found too, once it
    has gone far enough. After a change it is learnt again. With `process_noise` the reference is a Kalman filter
    instead, and its residuals are summed: that finds jumps in a level that also wanders.

    Page, "Continuous inspection schemes" (1954).

    >>> [change] = Cusum().update_many([10.0, 12.0] * 500 + [7.0, 9.0] * 500)
    >>> change.direction, change.onset, change.index
    ('down', 1000, 1008)
    """

    name = "cusum"

    baseline: int = param(1000, "The reference is learnt from this many values, then held.", least=2, most=10**12)
    mean: float | None = param(
        None, "The mean until the first change, if known. Needs `std`.", least=-LARGEST, most=LARGEST
    )
    process_noise: float = param(
        0.0, "Above 0, a Kalman filter follows the level: the variance of its steps over that of the noise.", least=0
    )

    def _start(self) -> None:
        self._arm(math.inf if self.process_noise else float(self.baseline), self.process_noise)
        if self.mean is not None:
            if self.std is None:
                raise ValueError("mean needs std as well: give both, or neither to have them learnt")
            for field, value in {"origin": self.mean, "n": self.baseline, "seen": self.warmup}.items():
                self._state[field] = value
            self._state["up"]["std"] = self._state["down"]["std"] = self.std
