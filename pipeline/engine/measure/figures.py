"""An alert's figures and causes, all read from one tally, so that they cannot disagree."""

import math
from typing import Any

import numpy as np

from detectors.core.duration import seconds
from detectors.tally.contrasts import Contrast, Means, Shares, Totals
from detectors.tally.rows import MISSING, VALUE, Rows, nobody
from detectors.tally.tally import PART, SYMBOL, Tally
from pipeline.config import Monitor
from pipeline.engine.episodes.episodes import Telling
from pipeline.engine.measure import causes, slices
from pipeline.engine.measure.causes import Blamed, Stretch, Yardstick, rounded
from pipeline.engine.measure.measured import Measured
from pipeline.engine.measure.stretches import Ruler
from pipeline.engine.measure.visits import VisitFigures
from pipeline.engine.records import Cause
from pipeline.engine.records.base import time_text
from pipeline.engine.records.cause import agree
from pipeline.engine.records.evidence import LONGEST_SPELL, RESUMES_WITHIN
from pipeline.engine.values import unlog
from pipeline.engine.wording import monitors
from pipeline.engine.wording.traffic import SENDERS

_TOTALS = ("count", "sum", "distinct")
_FEWEST_ROWS = 20


def measure(monitor: Monitor, telling: Telling, tally: Tally | None, notes: dict[str, Any]) -> Measured:
    """`notes` are the key's own, and outlast its episodes. What the tally cannot give stays as detected."""
    episode = telling.episode
    signal = telling.signal
    measured = Measured(dict(signal.before), dict(signal.after), dict(signal.detail))
    if "part_share" in measured.detail:
        episode.notes["share"] = measured.detail.pop("part_share")
    if signal.weight and "lasted" not in measured.detail:
        end = signal.onset if telling.phase == "ended" else signal.detected
        measured.detail["lasted"] = max(0.0, round(end.clock - episode.onset.clock, 3))
    if monitor.by:
        measured.detail["part"] = {monitor.by: episode.label}
        measured.detail["general"] = "share" not in episode.notes
        measured.causes = [] if measured.detail["general"] else [_part_as_detected(monitor, telling)]
    with np.errstate(all="ignore"):
        if tally and "slices" in measured.detail:
            slices.fill(monitor, telling, tally, measured)
        elif tally:
            _Reading(monitor, telling, tally, notes).fill(measured)
    return measured


def _part_as_detected(monitor: Monitor, telling: Telling) -> dict[str, Any]:
    episode = telling.episode
    signal = telling.signal
    during = signal.before if signal.detail.get("returned") else signal.after
    name = next((name for name in ("median", "rate") if name in during), "mean")
    return {
        "field": monitor.by,
        "value": episode.label,
        "share": episode.notes["share"],
        "before": episode.before.get(name),
        "after": during.get(name),
        "unit": monitors.cause_unit(monitor),
        "count": round(signal.weight),
    }


class _Reading:
    def __init__(self, monitor: Monitor, telling: Telling, tally: Tally, notes: dict[str, Any]) -> None:
        self._monitor = monitor
        self._telling = telling
        self._tally = tally
        self._notes = notes
        self._ruler = Ruler(seconds(monitor.every) if monitor.every else None)
        self._is_end = telling.phase == "ended"
        signal = telling.signal
        self._start = self._ruler.of_point(telling.episode.onset if self._is_end else signal.onset)
        self._end = signal.raised if monitor.every else signal.detected.position + 1
        if self._is_end and signal.detail.get("returned"):
            self._end = self._ruler.of_point(signal.onset)
        self._rows = self._as_numbers(tally.rows())

    def fill(self, measured: Measured) -> None:
        baseline = self._baseline()
        before = self._stretch(baseline, self._start)
        during = self._stretch(self._start, self._end)
        if self._telling.signal.kind != "warning":
            self._notes["calm"] = self._end if self._is_end else self._start
        if not (before.rows.size or self._monitor.bucket_aggregate in _TOTALS) or self._end <= self._start:
            return
        measured.detail["baseline"] = time_text(baseline if self._ruler.every else float(before.rows.times[0]))
        if before.rows.is_sample or during.rows.is_sample:
            measured.detail["sampled"] = True
        if during.rows.is_sample:
            measured.detail["thinned"] = True
        if "amount" in measured.detail and self._monitor.bucket_aggregate != "distinct":
            self._count_amount(measured, before, during)
        part = self._part()
        own = [stretch.rows.where(stretch.rows.having(part)) for stretch in (before, during)]
        if not (own[1].size or self._ruler.every) or (own[0].size < _FEWEST_ROWS and own[0].is_sample):
            return
        since = self._ruler.between(self._rows, self._end, math.inf)
        since = since.where(since.having(part))
        visits = VisitFigures(self._monitor, self._tally, measured.detail)
        if "witnesses" in measured.detail and own[0].size:
            visits.count(measured, own[0], own[1], since)
            measured.detail["series"] = visits.series(own[0], own[1], since)
        if "measured_on" in measured.detail and "symbols" in measured.detail:
            self._count_symbols(measured, own[0], own[1], since)
        blamed = self._blame(measured, *own)
        if visits.may_repeat:
            measured.causes = visits.describe(blamed, *own)
        else:
            measured.causes = self._describe(blamed, before, during)
        if self._monitor.explain and not self._monitor.by:
            measured.detail["general"] = not blamed
        if blamed and measured.detail.get("amount", 0) > measured.detail.get("expected", 0):
            self._count_senders(measured, during.rows.where(during.rows.having(blamed[0].conditions)))
        if self._ruler.every:
            self._follow_spell(measured, blamed, baseline)

    def _baseline(self) -> float:
        """An episode keeps the one that it began with."""
        episode = self._telling.episode
        is_whole = self._start == self._ruler.of_point(episode.onset)
        if is_whole and "baseline" in episode.notes:
            return float(episode.notes["baseline"])
        calm_since = -math.inf if self._monitor.by else self._notes.get("calm", -math.inf)
        start = self._ruler.baseline(self._rows, self._start, self._end, calm_since)
        if is_whole:
            episode.notes["baseline"] = start
        return start

    def _stretch(self, start: float, end: float) -> Stretch:
        return Stretch(self._ruler.between(self._rows, start, end), (end - start) / (self._ruler.every or math.inf))

    def _as_numbers(self, rows: Rows) -> Rows:
        """For symbols: 1 for the one that moved most. For vectors: the column that did."""
        symbols = self._tally.column(SYMBOL)
        if symbols is not None and (rows.codes[:, symbols] != MISSING).any():
            detail = self._telling.signal.detail
            moves = detail.get("symbols") or detail.get("transitions") or [{}]
            moved = str(moves[0].get("symbol", moves[0].get("to")))
            moved = self._telling.episode.notes.setdefault("symbol", moved)
            return rows.with_values(rows.codes[:, symbols] == self._tally.code_of(symbols, moved))
        if self._tally.layout.values == 1:
            return rows
        during = rows.positions >= self._start
        old, new = (rows.numbers[chosen, VALUE:] for chosen in (~during, during))
        if not (len(old) and len(new)):
            return rows
        moves = np.abs(new.mean(axis=0) - old.mean(axis=0)) / np.sqrt(new.var(axis=0) + old.var(axis=0) + 1e-300)
        self._telling.episode.notes["column"] = int(moves.argmax())
        return rows.with_values(rows.numbers[:, VALUE + int(moves.argmax())])

    def _part(self) -> tuple[tuple[int, int], ...]:
        column = self._tally.column(PART)
        return () if column is None else ((column, self._tally.code_of(column, self._telling.episode.label)),)

    def _count_amount(self, measured: Measured, before: Stretch, during: Stretch) -> None:
        detail = measured.detail
        lasted = self._end - self._start
        detail["expected"] = round(detail["expected"] * lasted / detail["lasted"], 3)
        detail["lasted"] = round(lasted, 3)
        detail["amount"] = rounded(during.rows.total(), 12)
        if error := math.ceil(during.rows.error()):
            detail["error"] = error
        level = {"mean": rounded(causes.rate(*during), 6)}
        if detail.get("returned"):
            measured.before = level
        else:
            measured.before = {"mean": rounded(causes.rate(*before), 6)}
            measured.after = level

    def _count_senders(self, measured: Measured, rows: Rows) -> None:
        for column in map(self._tally.column, SENDERS):
            if column is not None and self._monitor.bucket_aggregate == "count":
                measured.detail["sources"] = int(np.count_nonzero(np.bincount(rows.codes[:, column])[MISSING + 1 :]))

    def _count_symbols(self, measured: Measured, before: Rows, during: Rows, since: Rows) -> None:
        """In the place of shares that were those of the latest few values."""
        column = self._tally.column(SYMBOL)
        old, new = (during, since) if measured.detail.get("returned") else (before, during)
        if column is None or not (old.size and new.size):
            return

        def share(rows: Rows, symbol: Any) -> float:
            return round(rows.with_values(rows.codes[:, column] == self._tally.code_of(column, str(symbol))).mean(), 4)

        symbols = [move["symbol"] for move in measured.detail["symbols"]]
        measured.detail["symbols"] = [
            {"symbol": each, "before": share(old, each), "after": share(new, each)} for each in symbols
        ]
        measured.before = {"shares": {str(each): share(old, each) for each in symbols}}
        measured.after = {"shares": {str(each): share(new, each) for each in symbols}}
        del measured.detail["measured_on"]

    def _blame(self, measured: Measured, before: Rows, during: Rows) -> list[Blamed]:
        if self._monitor.by and measured.detail["general"]:
            return []
        part = self._part()
        blamed = [Blamed(part, self._telling.episode.notes.get("share"))] if part else []
        if self._monitor.bucket_aggregate in _TOTALS and not before.total():
            before = nobody(before)
        if not (self._tally.layout.candidates and before.size):
            return blamed
        if contrast := self._contrast(measured.detail, before, during):
            found = causes.search(self._tally, before, during, contrast)
            blamed += [Blamed((*each.conditions, *part), each.share) for each in found]
        return blamed

    def _contrast(self, detail: dict[str, Any], before: Rows, during: Rows) -> Contrast | None:
        if self._monitor.bucket_aggregate in _TOTALS:
            expected = before.total() * (self._end - self._start) / (self._start - self._baseline())
            if "amount" in detail and self._monitor.bucket_aggregate != "distinct":
                expected = detail["expected"]
            rose = (self._telling.episode.direction if self._is_end else self._telling.signal.direction) == "up"
            return Totals(before, during, expected) if (during.total() > expected) == rose else None
        if not during.size:
            return None
        if detail.get("what") == "spread":
            middle = before.mean()
            return Means(*(rows.with_values(np.abs(rows.values - middle)) for rows in (before, during)))
        if not all(np.isin(rows.values, (0, 1)).all() for rows in (before, during)):
            return Means(before, during)
        if during.mean() < before.mean():
            return Shares(before.with_values(1 - before.values), during.with_values(1 - during.values))
        return Shares(before, during)

    def _describe(self, blamed: list[Blamed], before: Stretch, during: Stretch) -> list[dict[str, Any]]:
        yardstick = self._yardstick()._replace(part=self._monitor.by or "")
        return [causes.describe(self._tally, each, before, during, yardstick) for each in blamed]

    def _yardstick(self) -> Yardstick:
        monitor = self._monitor
        notes = self._telling.episode.notes
        if monitor.bucket_aggregate in _TOTALS:
            return Yardstick(causes.rate, monitors.cause_unit(monitor), True)
        if "symbol" in notes:
            return Yardstick(causes.mean, f"share with {monitor.value_names[0]} = {notes['symbol']}", True)
        unit = monitors.cause_unit(monitor, notes.get("column", 0))
        if monitor.transform == "log" and not monitor.every:
            return Yardstick(lambda rows, _: unlog(rows.mean()) if rows.size else None, unit, False)
        if isinstance(monitor.value, dict):
            return Yardstick(causes.mean, unit, True)
        return Yardstick(causes.median if "counts" in monitor.method.gives else causes.mean, unit, False)

    def _follow_spell(self, measured: Measured, blamed: list[Blamed], baseline: float) -> None:
        """A flood that pauses and comes back is one incident, whose causes must cover the pauses too."""
        episode = self._telling.episode
        found = [Cause(**cause) for cause in measured.causes]
        last = self._notes.get("spell")
        if self._telling.phase == "began" and last and last["direction"] == episode.direction:
            is_soon = self._start - last["until"] <= RESUMES_WITHIN and self._end - last["since"] <= LONGEST_SPELL
            if is_soon and agree([Cause(**cause) for cause in last["causes"]], found):
                episode.notes["spell"] = [last["since"], last["baseline"]]
        since, baseline = episode.notes.get("spell", (self._start, baseline))
        if "spell" in episode.notes:
            whole = self._describe(blamed, self._stretch(baseline, since), self._stretch(since, self._end))
            measured.detail["spell"] = {"since": time_text(since), "causes": whole}
        if self._is_end:
            own = {"direction": episode.direction, "since": since, "until": self._end, "baseline": baseline}
            self._notes["spell"] = own | {"causes": measured.causes}
