"""Page-Hinkley: sums the deviations from the running mean."""

import math

from detectors.families.cumulative import CumulativeDetector


class PageHinkley(CumulativeDetector):
    """Finds an abrupt shift of the mean, up or down, in constant time and memory.

    It sums each value's standardised deviation from the mean of all values since the last change, less `slack`, and
    alarms when the sum stands more than a threshold above its running minimum. The onset is where that minimum was.

    Page, "Continuous inspection schemes" (1954); Hinkley, "Inference about the change-point from cumulative sum
    tests" (1971).

    >>> [change] = PageHinkley().update_many([12.0, 10.0] * 500 + [15.0, 17.0] * 500)
    >>> change.direction, change.onset, round(change.before["mean"], 6)
    ('up', 1000, 11.0)
    """

    name = "page_hinkley"

    def _start(self) -> None:
        self._arm(math.inf)
