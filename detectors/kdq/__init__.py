"""Changes in the joint distribution of several columns."""

import json
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from detectors.core.base import Change, Detector
from detectors.core.numeric import Floats
from detectors.core.params import param
from detectors.families.cell_split import Cells
from detectors.kdq import regions as kdq_regions
from detectors.kdq import rows as kdq_rows
from detectors.kdq import threshold as kdq_threshold
from detectors.kdq import tree as kdq_tree
from detectors.kdq.report import Wording
from detectors.kdq.window import PARTS, Windows

# For each window size: the mean burstiness of past windows, and how many it rests on.
_BURSTS = np.dtype([("factor", "<f8"), ("windows", "<i8")])
_BURST_MEMORY = 16
_FEWEST_RECENT_ROWS = 128


class Kdq(Detector):
    """Cuts space into cells with a tree, and watches the KL distance between two windows' counts in those cells.

    A change is reported when the distance stays above a threshold found by the bootstrap. It then learns a new
    reference window, during which it reports nothing. `detail["regions"]` gives the boxes of greatest Kulldorff
    statistic. A value is a row of numbers and text, or one number; the first row settles which columns are text.

    Dasu, Krishnan, Venkatasubramanian and Yi, "An information-theoretic approach to detecting changes in
    multi-dimensional data streams" (2006). Its settings are `cut="midpoint", leaf_size=100, alpha=0.01,
    allow_bursts=False`. The defaults differ, because:

    - Midpoints put nearly all of a heavy-tailed column in one cell. Medians work in any unit and with any tail.
    - Fewer, fuller cells carry less noise, so a broad change stands out sooner.
    - `alpha` is the chance of being over the threshold at one moment, which on a long stream happens again and
      again. `false_alarm_every` extends the bootstrap's tail to a rate.
    - The bootstrap takes rows to be independent, and real ones come in bursts. The threshold is raised by as much as
      blocks of past windows have differed beyond chance.

    With any settings, rows far outside the reference and new categories get cells of their own, and the sliding window
    is watched from the moment it moves off the reference.

    A dump holds the reference's rows while they are gathered (8 bytes a number, so over 100 KB for a window of
    10,000), and then 2 bytes for each row of the window, the tree and a few recent rows. Adjacent windows keep all.

    >>> import numpy as np
    >>> rows = np.random.default_rng(0).normal(size=(6000, 2))
    >>> rows[4000:, 1] += 2
    >>> [change] = Kdq(columns=("size", "time")).update_many(rows)
    >>> round(change.onset, -2), round(change.after["median"]["time"]), "time" in change.detail["regions"][0]["bounds"]
    (4000, 2, True)
    """

    name = "kdq"
    takes = frozenset({"number", "binary", "vector"})

    window: int | tuple[int, ...] = param(
        1000, "Rows in a window. A list watches several sizes at once.", least=20, most=1_000_000
    )
    windows: Literal["fix-slide", "adjacent"] = param(
        "fix-slide", "Compare the latest window with the first, which adds up slow drift, or with the one before it."
    )
    false_alarm_every: float = param(
        1_000_000, "Rows of an unchanged stream for each false alarm, at the least.", least=10, most=1e15
    )
    alpha: float | None = param(
        None, "The paper's significance level. If given, it sets the threshold instead.", above=0, below=1
    )
    persistence: float = param(
        0.05, "For how long the distance must stay above the threshold, as a share of the window.", least=0, most=1
    )
    bootstrap_samples: int = param(500, "Pairs of windows drawn to find the threshold.", least=20, most=10_000)
    cut: Literal["median", "midpoint"] = param("median", "Where a box of the tree is halved.")
    leaf_size: int | None = param(
        None, "The most reference rows in a cell. By default 1.7 times the square root of the window.", least=2
    )
    allow_bursts: bool = param(True, "Raise the threshold when rows are seen to come in bursts.")
    columns: tuple[str, ...] = param((), "The columns' names, for alerts. By default x1, x2 and so on.")
    seed: int = param(0, "Seeds the bootstrap.", least=0)

    def _start(self) -> None:
        self._sizes = sorted(set(self.window)) if isinstance(self.window, tuple) else [self.window]
        if not self._sizes:
            raise ValueError("window must list at least one size")
        if len(set(self.columns)) < len(self.columns):
            raise ValueError(f"columns must have different names, not {list(self.columns)}")
        self._adjacent = self.windows == "adjacent"
        self._categorical: tuple[bool, ...] = ()
        self._categories: dict[float, str] = {}
        self._bursts = np.zeros(len(self._sizes), _BURSTS)
        self._start_over()

    def _start_over(self) -> None:
        self._seen = 0
        self._recent = bytearray()
        self._watched: list[Windows] = []

    def update_many(
        self,
        values: Sequence[Any] | NDArray[Any],
        *,
        times: Sequence[float] | NDArray[Any] | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        if len(values) == 0:
            return []
        rows = self._admit(kdq_rows.read(values))
        changes = []
        end = self._count + len(rows)
        while self._count < end:
            until_turn = min(size - self._seen % size for size in self._sizes)
            alarmed = self._advance(rows[self._count - end :][:until_turn])
            if alarmed is None:
                self._turn()
            else:
                changes.append(self._report(alarmed))
                self._start_over()
        if len(self._categories) > len(self._recent) // 4 + 256:
            self._categories = self._categories_in_use()
        return changes

    def _admit(self, batch: kdq_rows.Batch) -> Floats:
        width = len(self._categorical or self.columns or batch.categorical)
        if len(batch.categorical) != width:
            raise ValueError(f"kdq takes rows of {width} columns here, not {len(batch.categorical)}")
        if not self._categorical:
            self._categorical = batch.categorical
        if batch.categorical != self._categorical:
            column = np.not_equal(batch.categorical, self._categorical).argmax()
            kind = "text" if self._categorical[column] else "numbers"
            raise ValueError(f"kdq takes {kind} in column {self._names()[column]}, as in the first row")
        self._categories.update(batch.categories)
        return batch.rows

    def _advance(self, rows: Floats) -> Windows | None:
        """Take rows up to the first that confirms a change, and return the windows that saw it."""
        alarmed = None
        for windows in self._watched:
            at = windows.slide(rows, self._seen, self._adjacent, self.persistence)
            if at >= 0:
                alarmed, rows = windows, rows[: at + 1]
        self._seen += len(rows)
        self._count += len(rows)
        needed = self._rows_needed()
        self._recent += rows[-needed:].tobytes()
        del self._recent[: -needed * rows[0].nbytes]
        return alarmed

    def _turn(self) -> None:
        """Do what is due when a whole window has come in."""
        for place, size in enumerate(self._sizes):
            if self._seen == size:
                self._watched.append(self._learn(self._rows()))
            # The older window is judged, not the latest, or a change under way would raise its own threshold.
            if self.allow_bursts and self._seen % size == 0 and self._seen != 2 * size:
                self._allow_for_bursts(place, self._watched[place].history(self._seen)[:size])

    def _rows(self) -> Floats:
        return np.frombuffer(self._recent.copy()).reshape(-1, len(self._categorical))

    def _rows_needed(self) -> int:
        largest = self._sizes[-1]
        if self._adjacent or self._seen <= largest:
            return 2 * largest
        return max(largest // 16, _FEWEST_RECENT_ROWS)

    def _learn(self, rows: Floats) -> Windows:
        size = len(rows)
        leaf_size = self.leaf_size or round(1.7 * math.sqrt(size))
        tree = kdq_tree.build(rows, self._categorical, leaf_size, self.cut == "median")
        typical = np.array([kdq_rows.typical(part, self._categorical) for part in (rows, rows[: size // 4])])
        windows = Windows.over(tree, rows, typical)
        random = np.random.default_rng([self.seed, self._count])
        distances = kdq_threshold.bootstrap(windows.counts[0], self.bootstrap_samples, random)
        if self.alpha is None:
            threshold = kdq_threshold.far_quantile(distances, self._score(size), size)
        else:
            threshold = float(np.quantile(distances, 1 - self.alpha))
        windows.gauges["threshold"] = windows.gauges["independent_threshold"] = threshold
        return windows

    def _score(self, size: int) -> float:
        return kdq_threshold.normal_score(size, self.false_alarm_every * len(self._sizes))

    def _allow_for_bursts(self, place: int, cells: Cells) -> None:
        windows, bursts = self._watched[place], self._bursts[place]
        factor = kdq_threshold.burstiness(cells, windows.tree.size, self._score(windows.size))
        bursts["windows"] = min(bursts["windows"] + 1, _BURST_MEMORY)
        bursts["factor"] += (factor - bursts["factor"]) / bursts["windows"]
        # Blocks understate what is slower than they are, and a few windows may have been calm by luck.
        caution = 2 + 3 / bursts["windows"]
        windows.widen(1 + caution * (bursts["factor"] - 1))

    def _report(self, windows: Windows) -> Change:
        split = windows.split(self._seen, self._adjacent)
        rows = self._rows()
        changed = rows[-split.age :]
        if self._adjacent:
            before = kdq_rows.typical(rows[-2 * windows.size : -split.age], self._categorical)
        else:
            before = windows.typical[int(self._seen - split.age < 0.9 * windows.size)]
        wording = Wording(self._names(), self._categorical, self._categories, windows.tree, changed)
        regions = kdq_regions.greatest(windows.tree, split.before, split.after)
        return Change(
            kind="change",
            index=self._count - 1,
            onset=self._count - split.age,
            direction=wording.direction(before),
            before=wording.summary(before),
            after=wording.summary(kdq_rows.typical(changed, self._categorical)),
            detail={
                "regions": [wording.region(region) for region in regions],
                "window": windows.size,
                "distance": float(windows.gauges["distance"][0]),
                "threshold": float(windows.gauges["threshold"][0]),
            },
        )

    def _names(self) -> tuple[str, ...]:
        width = len(self._categorical)
        return self.columns or (("value",) if width == 1 else tuple(f"x{column + 1}" for column in range(width)))

    def _categories_in_use(self) -> dict[float, str]:
        if not any(self._categorical):
            return {}
        is_text = list(self._categorical)
        codes = [self._rows()[:, is_text].ravel()]
        for windows in self._watched:
            codes += [windows.tree.known, windows.typical[:, is_text].ravel()]
        return {code: self._categories[code] for code in np.unique(np.concatenate(codes)).tolist()}

    def _pack(self) -> list[bytes]:
        head = [self._seen, self._categorical, list(self._categories_in_use().items())]
        parts = [json.dumps(head, separators=(",", ":")).encode(), self._bursts.tobytes(), bytes(self._recent)]
        return parts + [part for windows in self._watched for part in windows.pack()]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        head, bursts, rows, *rest = parts
        self._seen, categorical, categories = json.loads(head)
        self._categorical, self._categories = tuple(categorical), dict(categories)
        self._bursts[:] = np.frombuffer(bursts, _BURSTS)
        self._recent = bytearray(rows)
        self._watched = [Windows.unpack(rest[at : at + PARTS]) for at in range(0, len(rest), PARTS)]
