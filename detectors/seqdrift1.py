"""SeqDrift1: tests each block against a sliding window."""

from detectors.core.params import param
from detectors.families.seqdrift import Rule, SeqDriftDetector


class SeqDrift1(SeqDriftDetector):
    """Finds a large change in the mean, with hardly any false alarms.

    Each block's mean is compared with that of a sliding window, by Bernstein's bound with the error shared equally
    between the two. A block that passes only the looser bound of `warning_delta` raises a warning and is held back,
    to be tested again with twice as many values, and then with four times.

    Sakthithasan, Pears and Koh, "One pass concept change detection for data streams" (2013).

    >>> changes = SeqDrift1().update_many([0, 0, 0, 1] * 275 + [1, 1, 1, 0] * 275)
    >>> [(change.kind, change.index, change.onset) for change in changes]
    [('warning', 1199, 1099), ('change', 1399, 1099)]
    """

    name = "seqdrift1"
    knobs = frozenset({"delta", "direction"})

    window: int = param(5000, "Values in the sliding window. Each takes 8 bytes.", least=10, most=10_000_000)
    warning_delta: float = param(0.1, "δ for a warning. No warnings unless it is above `delta`.", least=0, below=1)

    def _start(self) -> None:
        self._arm(
            Rule(
                capacity=self.window,
                sliding=True,
                k=0.5,
                rate_adjustment=0.0,
                assume_full=False,
                warning_delta=self.warning_delta if self.warning_delta > self.delta else 0.0,
                most_doublings=2,
            )
        )
