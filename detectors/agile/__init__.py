"""AGILE: changes in the order in which symbols follow each other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from detectors.agile import emission_tree, steps
from detectors.agile import sessions as open_sessions
from detectors.agile.emission_tree import CANDIDATE, CANDIDATES, COLUMNS, NODE
from detectors.core.base import Change, Detector
from detectors.core.params import param
from detectors.families.symbols import alphabet, count_history, count_shift
from detectors.families.symbols.alphabet import ENTRY, Array
from detectors.families.symbols.count_history import BLOCK

_NAMES = 256
_MOST_LISTED = 10
_UNNAMED = "(other)"


class Agile(Detector):
    """Finds changes in which symbol follows which, even when each stays as common, and names the transitions.

    An emission tree counts what follows each significant context of up to `depth` symbols. When the tree is full, the
    significance threshold doubles, and contexts that are rare or predict no better than shorter ones are pruned.
    Given `sessions`, each visitor's sequence is followed apart, and no context crosses a silence of `gap` seconds in
    `times`. A transition is reported `from` no symbols when the contexts that the tree knew have themselves gone.

    After Yang and Wang, "AGILE: A General Approach to Detect Transitions in Evolving Data Streams" (2004). Their
    compliance test, which `literal` runs, asks whether the tree beats a memoryless process. On independent symbols
    it never does, and after a change to a few contexts it still does. So the default runs the test of `Sprt` on the
    mature nodes of each depth instead: their recent counts against their own earlier ones, allowing for the bursts
    that the stream has shown. Mature nodes go on counting.

    A dump is about 40 KB, plus 2 KB a node and 40 bytes an open session: up to 450 KB with the defaults.

    >>> detector = Agile()
    >>> [change] = detector.update_many(list("abc" * 500 + "acb" * 100))
    >>> sorted((move["from"], move["to"]) for move in change.detail["transitions"] if move["after"] > 0.9)
    [(['a'], 'c'), (['b'], 'a'), (['c'], 'b')]
    """

    name = "agile"
    takes_coded = True
    takes = frozenset({"symbol"})
    needs = frozenset({"times", "sessions"})
    gives = frozenset({"shares"})
    _arrays = ("_trees", "_histories", "_candidates", "_names", "_buffer")

    false_alarm_every: float = param(1e6, "At most one false alert in this many values, on average.", least=100)
    depth: int = param(
        3, "The longest context: the symbols just seen, which predict the next.", least=1, most=open_sessions.MOST_DEPTH
    )
    significance: int = param(8, "How often a context is seen before it gets a node, at first.", least=1, most=10_000)
    maturity: int = param(16, "How many values a node needs before it is tested.", least=2, most=10_000)
    max_nodes: int = param(128, "The most contexts in the tree.", least=4, most=4096)
    gap: float = param(1800.0, "Seconds of silence that end a session.", above=0)
    max_sessions: int = param(4096, "The most open sessions; past it, the longest silent end.", least=8, most=2**24)
    prior: dict[str, dict[str, float]] | None = param(
        None, "What is expected from the start: for each symbol, a table of the next symbols and their chances."
    )
    prior_weight: int = param(1000, "How many values each row of the prior counts as.", least=25, most=10_000)
    literal: bool = param(False, "Run the paper's compliance test, which alarms on independent symbols.")
    buffer: int = param(200, "With `literal`: how many values are tested for compliance.", least=BLOCK, most=100_000)

    @property
    def learns_for(self) -> int:
        return 100

    def _start(self) -> None:
        settings = (self.depth, self.maturity, self.significance, self.max_sessions, self.gap)
        self._trees = np.array([(*settings, 0, 0, 0)], steps.TREE)
        self._histories = count_history.create(self.false_alarm_every, self.maturity, first_come=True)
        self._tree, self._history = self._trees[0], self._histories[0]
        self._sessions = np.zeros(open_sessions.WAYS, open_sessions.SESSION)
        self._names = np.zeros(_NAMES, ENTRY)
        self._forget()
        if self.prior:
            self._plant(self.prior)

    def _retune(self) -> None:
        self._history["threshold"] = count_history.threshold(self.false_alarm_every)

    def _forget(self) -> None:
        self._tree["significance"], self._tree["size"], self._tree["buffered"] = self.significance, 1, 0
        self._nodes, self._depths = np.zeros(4, NODE), np.array([0, -1, -1, -1])
        self._counts = count_history.start(self._history, 4, COLUMNS)
        self._candidates = np.zeros(CANDIDATES, CANDIDATE)
        self._buffer = np.zeros(self.buffer if self.literal else 0)

    def _plant(self, prior: dict[str, dict[str, float]]) -> None:
        """Make the prior the history before the first value."""
        if len(prior) > self.max_nodes - 2:
            raise ValueError(f"a prior of {len(prior)} symbols needs max_nodes of at least {len(prior) + 2}")
        self._widen(max(len(prior) + 2, 4))
        self._tree["size"] += len(prior)
        for source, row in prior.items():
            weights = self.prior_weight * _chances(source, row)
            symbols = alphabet.symbols([source, *row], "prior must be a table of")
            steps.plant(self._nodes, self._depths, self._names, self._counts[1], symbols, weights, len(prior))
        count_history.backdate(self._history, self._counts)

    def update_many(
        self,
        values: Sequence[Any] | Array,
        *,
        times: Sequence[float] | Array | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        batch = alphabet.symbols(values, "agile takes")
        size = len(batch.hashes)
        visitors, seconds = _visitors(sessions, size), _seconds(times, size)
        changes, at = [], 0
        while at < size:
            tree = self._counts, self._nodes, self._depths, self._candidates, self._names
            at, why = steps.run(
                self._trees, self._histories, *tree, self._sessions, self._buffer, visitors, seconds, at, *batch
            )
            if why == steps.SESSIONS_FULL:
                self._sessions = open_sessions.doubled(self._sessions)
            elif why == steps.TREE_FULL:
                self._make_room()
            elif why == steps.SUSPECT and (change := self._failure() if self.literal else self._confirm()):
                changes.append(change)
                self._forget()
        self._count += size
        return changes

    def _widen(self, size: int) -> None:
        more = size - len(self._nodes)
        self._nodes = np.append(self._nodes, np.zeros(more, NODE))
        self._depths = np.append(self._depths, np.full(more, -1))
        self._counts = np.pad(self._counts, ((0, 0), (0, more), (0, 0)))

    def _make_room(self) -> None:
        if len(self._nodes) < self.max_nodes:
            self._widen(min(2 * len(self._nodes), self.max_nodes))
        else:
            pruned = emission_tree.prunable(self._nodes, self._depths, self._history["seen"])
            self._nodes[pruned], self._depths[pruned], self._counts[:, pruned] = 0, -1, 0
            self._tree["size"] -= len(pruned)
            self._tree["significance"] *= 2

    def _confirm(self) -> Change | None:
        found = count_shift.lasting(self._history, self._counts, self._depths)
        # The shortest contexts that show the change explain it best; the root is a last resort.
        for ratio, shift in sorted(found, key=lambda item: item[1].group or math.inf):
            if shift.group or self._contexts_have_gone(shift.cut):
                onset = shift.locate()
                return self._report(onset, shift.cut, shift.rows, ratio)
        return None

    def _contexts_have_gone(self, cut: int) -> bool:
        """Whether most values since the cut followed symbols that had no mature node."""
        earlier = self._counts[cut].sum(axis=1)
        later = self._counts[self._history["top"]].sum(axis=1) - earlier
        return bool(2 * later[(self._depths == 1) & (earlier >= self.maturity)].sum() < later[0])

    def _failure(self) -> Change:
        """A buffer that does not comply."""
        onset = int(self._history["seen"]) - self.buffer
        cut = int(np.abs(self._history["marks"][: self._history["top"]] * BLOCK - onset).argmin())
        return self._report(onset, cut, np.flatnonzero(self._depths >= 0), math.log(2) - float(self._buffer.sum()))

    def _report(self, onset: int, cut: int, rows: Array, ratio: float) -> Change:
        before = self._counts[cut, rows].astype(np.float64)
        after = self._counts[self._history["top"], rows] - before
        pairs = zip(before, after, strict=True)
        ratios = np.array([count_shift.cell_ratios(old, new, old.sum(), new.sum()) for old, new in pairs])
        old, new = ((table / table.sum(axis=1, keepdims=True).clip(1)).round(6) for table in (before, after))
        names = {int(entry["hash"]) % 2**32 | 1: alphabet.name(entry) for entry in self._names if entry["hash"]}
        moved = np.argsort(-ratios, axis=None, kind="stable")[:_MOST_LISTED]
        transitions: list[dict[str, Any]] = [
            {
                "from": [names.get(symbol, _UNNAMED) for symbol in emission_tree.context(self._nodes, rows[row])],
                "to": names.get(int(self._nodes[rows[row]]["leaders"][column]), _UNNAMED),
                "before": float(old[row, column]),
                "after": float(new[row, column]),
            }
            for row, column in zip(*np.unravel_index(moved, ratios.shape), strict=True)
            if ratios[row, column] >= min(ratios.max(), 4.0) > 0
        ]
        first, second = (
            {"transitions": {" → ".join(map(str, [*move["from"], move["to"]])): move[side] for move in transitions}}
            for side in ("before", "after")
        )
        detail = {"transitions": transitions, "log_ratio": round(ratio, 2)}
        return Change("change", int(self._history["seen"]) - 1, onset, None, first, second, detail)

    def _pack(self) -> list[bytes]:
        grown = [array.tobytes() for array in (self._sessions, self._nodes, self._depths)]
        return [*super()._pack(), *grown, count_history.pack(self._history, self._counts)]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        *fixed, sessions, nodes, depths, counts = parts
        super()._unpack(fixed, version)
        self._sessions = np.frombuffer(bytearray(sessions), open_sessions.SESSION)
        self._nodes, self._depths = np.frombuffer(bytearray(nodes), NODE), np.frombuffer(bytearray(depths), np.int64)
        self._counts = count_history.unpack(self._history, counts, len(self._nodes))


def _chances(source: object, row: Any) -> Array:
    numbers = list(row.values()) if isinstance(row, dict) else []
    if not (all(isinstance(number, int | float) and number >= 0 for number in numbers) and 0 < sum(numbers) < math.inf):
        raise ValueError(f"prior must be a table of tables of chances, but what follows {source!r} is {row!r}")
    return np.array(numbers, np.float64) / float(sum(numbers))


def _visitors(sessions: Sequence[str | int] | None, size: int) -> Array:
    if sessions is None:
        return np.ones(size, np.uint64)
    hashes = alphabet.symbols(sessions, "agile's sessions are").hashes
    if len(hashes) != size:
        raise ValueError(f"agile was given {len(hashes)} sessions for {size} values")
    return hashes


def _seconds(times: Sequence[float] | Array | None, size: int) -> Array:
    if times is None:
        return np.full(size, np.nan)
    try:
        seconds = np.array(times, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"agile's times are epoch seconds: {error}") from None
    if seconds.shape != (size,) or np.isinf(seconds).any():
        raise ValueError(f"agile needs a time, in epoch seconds or NaN, for each of its {size} values")
    return seconds
