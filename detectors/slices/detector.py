"""Each step, every slice's latest events are set against the calm steps before them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Literal

import numpy as np
import orjson

from detectors.core.base import Change, Detector
from detectors.core.numeric import numbers
from detectors.core.params import param
from detectors.slices.faults import Fault
from detectors.slices.mix import Mix
from detectors.slices.outcomes import TAIL, TYPICAL, Bars, Flagged, Gist, Outcome, Span
from detectors.slices.scene import THIRDS, Scene
from detectors.slices.screen import SCREENS, Glance, Screen
from detectors.slices.steps import Steps
from detectors.slices.volume import Volume
from detectors.tally.tally import Tally

_SCALES = (1, 3)
"""Steps in each third of a window."""
_SCALE_OF_RARE_FAULTS = 12
_GIST_EVERY = 45
"""Steps, or fewer while the stream is young."""


class Slices(Detector):
    """Finds a fault in a small part of a busy stream, and the fewest field values that cover it.

    The slices are the whole, each value of each `explain` field, and their combinations. For a condition it tests the
    share of events that meet it; for numbers, the shares that are slow and very slow; with no value, how many events
    come. An event is compared with its `peers`, so a change of mix is none, and a slice with no past can be judged.
    """

    name = "slices"
    knobs = frozenset({"odds", "share", "evidence", "least", "direction", "step", "events", "proven", "alone"})
    takes = frozenset({"number", "binary"})
    needs = frozenset({"tally"})
    gives = frozenset({"ends", "counts"})

    watches: Literal["faults", "numbers", "volume"] = param("faults", "A monitor sets it from its `value`.")
    odds: float = param(2.5, "The odds of a fault, or of being slow, must be this many times the usual.", above=1)
    share: float = param(0.003, "A change must affect this share of all events, beyond the usual.", least=0, below=1)
    evidence: float = param(30.0, "The log likelihood ratio that a change needs, and 6 more for each field.", above=0)
    least: float = param(0.005, "A slow number is at least this far above the median of its peers.", least=0)
    proven: bool = param(False, "Judge only events whose peers are known to work, nine times in ten.")
    alone: float = param(
        0.0, "With `who`: the share of the evidence that counts if it is all one client's.", least=0, most=1
    )
    mix: bool = param(False, "For numbers: watch only for a value that was always slow becoming common.")
    direction: Literal["down", "both"] = param("down", "With no value: whether a slice that appears is told too.")
    step: float = param(45.0, "Seconds between looks. A change must show in three steps running.", least=1)
    events: int = param(100, "A step goes on until it has this many events.", least=1)

    def _start(self) -> None:
        self._steps = Steps()
        self._faults: list[Fault] = []
        self._gists: dict[str, Gist] = {}
        self._gists_until = 0
        self._screens: dict[str, Screen] = {}
        self._edition: object = None

    def update_many(
        self, values: Sequence[Any] | np.ndarray, *, times: Any = None, sessions: Any = None
    ) -> list[Change]:
        self._count += len(numbers(values, self.name, binary=self.watches == "faults"))
        return []

    @property
    def due(self) -> tuple[int, float]:
        position, time = self._steps.last
        return position + self.events - 1, time + self.step

    @property
    def is_learning(self) -> bool:
        return not self._steps.has_baseline(THIRDS)

    def look(self, tally: Tally, position: int, time: float) -> list[Change]:
        self._steps.close(position + 1, time, calm=not self._faults)
        if self.is_learning:
            return []
        scene = Scene(self._outcome, self.evidence, tally, self._steps, self._faults)
        changes = [change for fault in list(self._faults) if (change := scene.follow(fault))]
        for scale in self._scales:
            is_due = self._steps.count % scale == 0 and self._steps.has_baseline(THIRDS * scale)
            if is_due and (stirred := self._stirred(scene, tally, scene.glance(scale))):
                changes += scene.test(scale, stirred)
        return changes

    def _stirred(self, scene: Scene, tally: Tally, glance: Glance) -> list[str]:
        """The outcomes that are worth a full test."""
        if self.watches == "faults" and not any(np.count_nonzero(rows.values) for rows in glance.pieces):
            return []
        if tuple(self._gists) != self._watched or self._steps.count >= self._gists_until:
            self._gists = scene.gists(self._watched)
            self._gists_until = self._steps.count + min(self._steps.count // 2, _GIST_EVERY)
            self._edition = None
        if self._edition != tally.edition:
            self._screens = {name: SCREENS[name](gist, tally) for name, gist in self._gists.items()}
            self._edition = tally.edition
        return [name for name, screen in self._screens.items() if screen.stirs(glance)]

    @property
    def _scales(self) -> tuple[int, ...]:
        """In a sparse stream steps are long, and the shorter windows are long enough."""
        steps = THIRDS * _SCALE_OF_RARE_FAULTS
        is_busy = self._steps.seconds(steps) <= 2 * steps * self.step
        return (*_SCALES, _SCALE_OF_RARE_FAULTS) if self.watches == "faults" and is_busy else _SCALES

    def look_back(self, tally: Tally) -> list[Change]:
        scene = Scene(self._outcome, self.evidence, tally, self._steps, self._faults)
        return [scene.report(fault, "update") for fault in self._faults]

    @property
    def _watched(self) -> tuple[str, ...]:
        """The names of its outcomes."""
        if self.watches == "volume":
            return ("fall", "rise") if self.direction == "both" else ("fall",)
        if self.watches == "faults":
            return ("rate",)
        return ("mix",) if self.mix else ("level", "tail")

    def _outcome(self, name: str, tally: Tally, baseline: Span) -> Outcome:
        if name in ("fall", "rise"):
            return Volume(tally, baseline, 1 if name == "rise" else -1, self.share)
        bars = Bars(self.odds, self.share, self.evidence, self.proven, alone=self.alone)
        if name == "mix":
            return Mix(tally, baseline.rows, bars)
        if name == "tail":
            bars = bars._replace(odds=1.2 * self.odds)
        slowness = {"level": TYPICAL._replace(least=self.least), "tail": TAIL._replace(least=10 * self.least)}
        return Flagged(name, tally, baseline.rows, bars, slowness.get(name))

    def _pack(self) -> list[bytes]:
        return [
            orjson.dumps(self._steps.dump()),
            orjson.dumps(list(map(asdict, self._faults))),
            orjson.dumps([self._gists, self._gists_until]),
        ]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        steps, faults, (self._gists, self._gists_until) = map(orjson.loads, parts)
        self._steps.restore(steps)
        self._faults = [Fault(**fault) for fault in faults]
