"""The shell shared by detectors of a stream of numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.core.base import Change, Detector
from detectors.core.kernel import kernel

Floats = NDArray[np.float64]

# Sums of squares of numbers up to this size cannot overflow.
LARGEST = 1e100
_FLOAT = np.dtype(np.float64)


@kernel
def _first_outside(values: Floats, low: float, high: float, binary: bool) -> int:
    for at in range(len(values)):
        value = values[at]
        # No branch on whether a value is 0 or 1: it could not be predicted.
        if not low <= value <= high or (binary and value * (1.0 - value) != 0.0):
            return at
    return -1


@kernel
def _all_numbers(values: Floats) -> bool:
    return _first_outside(values, -LARGEST, LARGEST, False) < 0


@kernel
def _all_binary(values: Floats) -> bool:
    return _first_outside(values, 0.0, 1.0, True) < 0


def numbers(values: Any, name: str, low: float = -LARGEST, high: float = LARGEST, binary: bool = False) -> Floats:
    """`values` as the one array type that kernels are compiled for, or a `ValueError` naming the first unfit one."""
    try:
        array = np.ascontiguousarray(values, _FLOAT)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} takes numbers: {error}") from None
    if array.ndim != 1:
        raise ValueError(f"{name} takes one number at a time, not an array of shape {array.shape}")
    if not array.flags.writeable:
        array = array.copy()
    at = _first_outside(array, float(low), float(high), binary)
    if at >= 0:
        domain = "0 or 1" if binary else f"finite numbers from {low:g} to {high:g}"
        raise ValueError(f"{name} takes {domain}, not {array[at]}")
    return array


class NumericDetector(Detector):
    """Runs a kernel over the values. The kernel stops at a value that raises something, and is then resumed."""

    takes = frozenset({"number", "binary"})

    def update_many(
        self,
        values: Sequence[Any] | NDArray[Any],
        *,
        times: Sequence[float] | NDArray[Any] | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        array = self._check(values)
        changes = []
        at = self._run(array, 0)
        while at >= 0:
            changes.append(self._report(self._count + at))
            at = self._run(array, at + 1)
        self._count += len(array)
        return changes

    def _check(self, values: Any) -> Floats:
        binary = "number" not in self.takes
        # With many keys most calls bring a few values, so fit ones take the shortest way. `numbers` explains the rest.
        try:
            array = np.ascontiguousarray(values, _FLOAT)
            if array.ndim == 1 and array.flags.writeable and (_all_binary if binary else _all_numbers)(array):
                return array
        except (TypeError, ValueError, OverflowError):
            pass
        return numbers(values, self.name, -LARGEST, LARGEST, binary)

    def _run(self, values: Floats, start: int) -> int:
        """Step through `values[start:]`. Stop after one that raises something and return its place, or else -1."""
        raise NotImplementedError

    def _report(self, index: int) -> Change:
        """Describe what the value at `index`, the last one stepped, raised."""
        raise NotImplementedError


def mean_change(index: int, length: int, rose: bool, before: dict[str, float], after: dict[str, float]) -> Change:
    """A change of level that began `length` values ago, counting the one at `index`."""
    return Change("change", index, index + 1 - int(length), "up" if rose else "down", before, after, {"what": "level"})
