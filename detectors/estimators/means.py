"""Estimators of a stream's current mean."""

import math
from collections.abc import Iterable
from itertools import accumulate

from detectors.adwin import Adwin
from detectors.estimators.checks import fraction, number, size


class SlidingMean:
    """The exact mean of the last `window` values.

    >>> estimator = SlidingMean(2)
    >>> for value in (100, 1, 2):
    ...     estimator.update(value)
    >>> estimator.mean
    1.5
    """

    __slots__ = ("_newer", "_newer_total", "_older_totals", "window")

    def __init__(self, window: int = 100) -> None:
        self.window = size("window", window)
        # Two stacks, so that nothing is ever subtracted: a huge value leaves no rounding error behind it.
        self._older_totals: list[float] = []
        self._newer: list[float] = []
        self._newer_total = 0.0

    def update(self, value: float) -> None:
        self._newer.append(number(value))
        self._newer_total += self._newer[-1]
        if len(self._older_totals) + len(self._newer) > self.window:
            if not self._older_totals:
                self._older_totals = list(accumulate(reversed(self._newer)))
                self._newer, self._newer_total = [], 0.0
            self._older_totals.pop()

    @property
    def mean(self) -> float:
        older = self._older_totals[-1] if self._older_totals else 0.0
        return (older + self._newer_total) / max(len(self._older_totals) + len(self._newer), 1)


class Ewma:
    """The exponentially weighted moving average: the latest value has weight `alpha`. It starts at the first value.

    >>> estimator = Ewma(0.25)
    >>> for value in (8, 0, 0):
    ...     estimator.update(value)
    >>> estimator.mean
    4.5
    """

    __slots__ = ("_weight", "alpha", "mean")

    def __init__(self, alpha: float = 0.01) -> None:
        self.alpha = fraction("alpha", alpha)
        self.mean = 0.0
        self._weight = 1.0

    def update(self, value: float) -> None:
        self.mean += self._weight * (number(value) - self.mean)
        self._weight = self.alpha


class Kalman:
    """The one-dimensional Kalman filter: a level that takes random steps, seen through noise.

    `process_noise` (Q) is the variance of a step and `measurement_noise` (R) that of the noise. The mean depends only
    on their ratio, and follows about the last √(R/Q) values. `variance` (P) is the uncertainty of the mean.

    >>> estimator = Kalman(process_noise=0)
    >>> estimator.residuals([4, 6, 8])
    [0.0, 2.0, 3.0]
    >>> estimator.mean
    6.0
    """

    __slots__ = ("mean", "measurement_noise", "process_noise", "variance")

    def __init__(self, process_noise: float = 1e-4, measurement_noise: float = 1.0) -> None:
        if not 0 <= process_noise < math.inf:
            raise ValueError(f"process_noise must be at least 0, not {process_noise!r}")
        if not 0 < measurement_noise < math.inf:
            raise ValueError(f"measurement_noise must be above 0, not {measurement_noise!r}")
        self.process_noise = process_noise
        self.measurement_noise = measurement_noise
        self.mean = 0.0
        self.variance = math.inf

    def update(self, value: float) -> None:
        gain = 1 / (1 + self.measurement_noise / (self.variance + self.process_noise))
        self.mean += gain * (number(value) - self.mean)
        self.variance = gain * self.measurement_noise

    def residuals(self, values: Iterable[float]) -> list[float]:
        """Take the values, and return how far each was from its prediction (0 for the very first).

        They can be fed to any detector of numbers. `cusum` has this filter built in, as `process_noise`.
        """
        errors = []
        for value in [number(value) for value in values]:
            errors.append(value - self.mean if self.variance < math.inf else 0.0)
            self.update(value)
        return errors


class AdwinMean:
    """The mean of ADWIN's window: of all the values since the last change, with no time scale to choose.

    >>> estimator = AdwinMean()
    >>> for value in [0] * 512 + [1] * 100:
    ...     estimator.update(value)
    >>> estimator.mean, estimator.width
    (1.0, 100)
    """

    __slots__ = ("_adwin", "_waiting", "mean", "width")

    def __init__(self, delta: float = 0.002) -> None:
        self._adwin = Adwin(delta=delta)
        self._waiting: list[float] = []
        self.mean = 0.0
        self.width = 0

    def update(self, value: float) -> None:
        # The window is only ever cut on its clock, so values can wait for that and reach the kernel together.
        self._waiting.append(value := number(value))
        if len(self._waiting) < self._adwin.clock:
            self.width += 1
            self.mean += (value - self.mean) / self.width
        else:
            self._adwin.update_many(self._waiting)
            self._waiting.clear()
            self.mean, self.width = self._adwin.mean, self._adwin.width
