"""Estimators of how often each item occurs. An item is a string or a whole number."""

import hashlib
import numbers
import struct
from collections import Counter

from detectors.estimators.checks import fraction, size
from detectors.estimators.histogram import Buckets

Item = str | int


class _Grid:
    """Maps an item to one cell in each of `depth` rows, in the same way in every process."""

    def __init__(self, width: int, depth: int) -> None:
        self._width = size("width", width)
        self._words = struct.Struct(f"<{size('depth', depth)}Q")

    def cells(self, item: Item) -> list[int]:
        if isinstance(item, str):
            key = b"s" + item.encode(errors="surrogatepass")
        elif isinstance(item, numbers.Integral):
            key = b"i%d" % int(item)
        else:
            raise ValueError(f"an item is a string or a whole number, not {item!r}")
        words = self._words.unpack(hashlib.shake_128(key).digest(self._words.size))
        return [row * self._width + word % self._width for row, word in enumerate(words)]


class CountMin:
    """How many times each item has occurred, in at most `width` × `depth` counters.

    An estimate is never too low. With probability 1 - e^-depth it is too high by at most e / width of all items.

    Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch" (2005).

    >>> sketch = CountMin()
    >>> for page in ("/", "/cart", "/"):
    ...     sketch.update(page)
    >>> sketch.estimate("/"), sketch.estimate("/help")
    (2, 0)
    """

    def __init__(self, width: int = 2048, depth: int = 4) -> None:
        self._grid = _Grid(width, depth)
        self._counts: Counter[int] = Counter()

    def update(self, item: Item) -> None:
        for cell in self._grid.cells(item):
            self._counts[cell] += 1

    def estimate(self, item: Item) -> int:
        return min(self._counts[cell] for cell in self._grid.cells(item))


class _Fading:
    """EWMAs that start at 0 and share a clock. One is faded only when touched, by all the steps that it missed."""

    def __init__(self, alpha: float) -> None:
        self._alpha = fraction("alpha", alpha)
        self._time = 0
        self._touched: dict[Item, tuple[float, int]] = {}

    def step(self, hits: list[int] | list[Item]) -> None:
        """Give a 1 to the averages in `hits` and a 0 to all others."""
        self._time += 1
        for key in hits:
            self._touched[key] = (self.average(key) + self._alpha, self._time)

    def average(self, key: Item) -> float:
        average, time = self._touched.get(key, (0.0, self._time))
        return average * (1 - self._alpha) ** (self._time - time)


class FadingCounts:
    """Each item's recent share of the stream, as an EWMA from 0. An update takes constant time.

    Memory grows with the number of distinct items; `FadingCountMin` bounds it.

    >>> shares = FadingCounts(alpha=0.5)
    >>> for page in ("/", "/cart", "/"):
    ...     shares.update(page)
    >>> shares.estimate("/"), shares.estimate("/cart")
    (0.625, 0.25)
    """

    def __init__(self, alpha: float = 0.01) -> None:
        self._averages = _Fading(alpha)

    def update(self, item: Item) -> None:
        self._averages.step([item])

    def estimate(self, item: Item) -> float:
        return self._averages.average(item)


class FadingCountMin:
    """`FadingCounts` in at most `width` × `depth` counters.

    An estimate is never too low. With probability 1 - e^-depth it is too high by at most e / width.

    >>> shares = FadingCountMin(alpha=0.5)
    >>> for page in ("/", "/cart", "/"):
    ...     shares.update(page)
    >>> shares.estimate("/")
    0.625
    """

    def __init__(self, alpha: float = 0.01, width: int = 2048, depth: int = 4) -> None:
        self._grid = _Grid(width, depth)
        self._averages = _Fading(alpha)

    def update(self, item: Item) -> None:
        self._averages.step(self._grid.cells(item))

    def estimate(self, item: Item) -> float:
        return min(self._averages.average(cell) for cell in self._grid.cells(item))


class WindowedCountMin:
    """How many of the last `window` items were each item: a count-min sketch of exponential histograms.

    Each counter is within a relative `error` of what a count-min sketch of the window would hold.

    Papapetrou and others, "Sketch-based querying of distributed sliding-window data streams" (2012).

    >>> sketch = WindowedCountMin(window=3)
    >>> for page in ("/", "/", "/cart", "/cart", "/"):
    ...     sketch.update(page)
    >>> sketch.estimate("/"), sketch.estimate("/cart")
    (1.0, 2.0)
    """

    def __init__(self, window: int = 10_000, error: float = 0.05, width: int = 2048, depth: int = 4) -> None:
        self.window = size("window", window)
        self._error = fraction("error", error)
        self._grid = _Grid(width, depth)
        self._counters: dict[int, Buckets] = {}
        self._time = 0

    def update(self, item: Item) -> None:
        cells = self._grid.cells(item)
        self._time += 1
        for cell in cells:
            if cell not in self._counters:
                self._counters[cell] = Buckets(self._error)
            self._counters[cell].forget(self._time - self.window)
            self._counters[cell].add(self._time)

    def estimate(self, item: Item) -> float:
        counters = [self._counters.get(cell) for cell in self._grid.cells(item)]
        return min(counter.count(self._time - self.window) if counter else 0.0 for counter in counters)
