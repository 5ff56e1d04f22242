"""The estimators' checks of their arguments."""

import numbers

from detectors.core.numeric import LARGEST


def number(value: float) -> float:
    if not -LARGEST <= value <= LARGEST:
        raise ValueError(f"an estimator takes finite numbers from {-LARGEST:g} to {LARGEST:g}, not {value}")
    return float(value)


def fraction(name: str, value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, not {value!r}")
    return value


def size(name: str, value: int) -> int:
    if not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number, at least 1, not {value!r}")
    return int(value)
