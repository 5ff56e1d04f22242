"""The engine over files, and what to tell the user about values that it could not use."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

from detectors.core.kernel import kernel, side_by_side
from detectors.core.params import unknown
from pipeline.config import Monitor
from pipeline.engine import Engine, fields
from pipeline.engine.coverage import Coverage, coverage
from pipeline.engine.features import rows
from pipeline.engine.monitor_state import MonitorState, Observer
from pipeline.engine.records import Alert
from pipeline.engine.rehearsal import rehearsals
from pipeline.errors import UsageError
from pipeline.presets import SAMPLE, dimensions, table
from producers.read import Event, Reader
from producers.read.columnar.tokens import compiling
from producers.read.table import Table, joined

_IDLE_BATCHES = 10
_WORTH_COMPILING = 8 << 20
_TRICKLE, _LARGE_BATCH, _LARGE_TABLE = 100, 10_000, 20_000
# Fields that a web log or a flow may lack without being misspelt.
_STANDARD = {
    "web": "time host client method path route status bytes duration referrer agent",
    "flow": "time src src_port dst dst_port protocol bytes packets duration",
}
_CODES = {"web": ("status",), "flow": ("src_port", "dst_port")}
_MOST_NAMED = 20
_UNUSED = {
    "missing": "skipped for a missing value",
    "unfit": "skipped as unfit",
    "late": "too late for their bucket (see lateness)",
    "early": "too far ahead of the rest to be believed",
    "overflow": "beyond max_keys",
    "failed": "lost to an error in the detector",
}


class Scan:
    """Reads the first events at once, so that monitors can be chosen from them."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        rest = (batch.block for batch in reader)
        head: list[Sequence[Event]] = []
        idle = 0
        for events in rest:
            head += [events] if events else []
            idle = 0 if events or not head else idle + 1
            if sum(map(len, head)) >= SAMPLE or idle >= _IDLE_BATCHES:
                break
        first = joined(head)
        self._is_columnar = isinstance(first, Table)
        self.sample = list(first[:SAMPLE])
        self._batches = chain([first], _merged(rest))
        self._engine = Engine([])
        self.uncompared: list[str] = []
        """The reference's columns that the input lacks."""
        self.explain_choice = False
        """Whether the monitors were chosen for the user, who should then hear what they leave out."""

    @cached_property
    def _table(self) -> table.Table:
        return table.Table(self.sample if self.reader.kind == "table" else [])

    def fitted(self, keys: dict[str, Any]) -> dict[str, Any]:
        """A monitor's keys as flags gave them, and a transform where a word would hide a column of numbers or codes."""
        value = keys.get("value")
        if value == "duration":
            value = dimensions.duration_in(fields.Columns(self.sample), fields.names_in(self.sample))
            keys = keys | {"value": value}
        if not isinstance(value, str) or keys.keys() & {"transform", "every"} or keys.get("detector", "auto") != "auto":
            return keys
        if self._table.roles.get(value) == table.MEASURE and self._table.has_text(value):
            return keys | {"transform": "number"}
        codes = value in _CODES.get(self.reader.kind, ()) or self._table.roles.get(value) == table.CODE
        return keys | {"transform": "category"} if codes and keys.keys() <= {"value", "key", "where"} else keys

    def alerts(
        self,
        monitors: Sequence[Monitor],
        observer: Observer | None = None,
        witness: Callable[[fields.Columns], None] | None = None,
    ) -> Iterator[list[Alert]]:
        """`observer` is shown each monitor's values, and `witness` each batch of events."""
        compiling.after(_WORTH_COMPILING, kernel, self.reader.progress[1])
        with side_by_side(rehearsals(monitors, self.sample)):
            if self._is_columnar:
                # Now, while the helpers too have work.
                compiling.rehearse()
            yield from self._alerts(monitors, observer, witness)

    def _alerts(
        self, monitors: Sequence[Monitor], observer: Observer | None, witness: Callable[[fields.Columns], None] | None
    ) -> Iterator[list[Alert]]:
        self._engine = Engine(monitors, observer)
        optional = _STANDARD.get(self.reader.kind, "").split()
        unseen = [name for monitor in monitors for name in monitor.fields if name not in optional]
        unmatched = [monitor for monitor in monitors if monitor.open_ended]
        if self.sample and any(monitor.needs_time for monitor in monitors):
            self._require_time()
        # In JSON a field may first appear late, so there only the end of the input shows that a name is wrong.
        open_ended = self.reader.format == "jsonl" and len(self.sample) == SAMPLE
        for events in self._batches:
            unseen = [name for name in unseen if not fields.any_has(events, name)]
            unmatched = [monitor for monitor in unmatched if not rows.matches(monitor, events)]
            if not open_ended:
                self._require(unseen)
                self._require_matches(unmatched)
            columns = fields.Columns(events)
            yield self._engine.process(columns)
            if witness:
                witness(columns)
        self._require(unseen)
        self._require_matches(unmatched)
        yield self._engine.finish()

    def _require_matches(self, monitors: list[Monitor]) -> None:
        if monitors and self.sample:
            known = ", ".join(fields.names_in(self.sample))
            raise UsageError(f"no field fits {', '.join(monitors[0].value_names)}. Fields: {known}")

    def _require(self, unseen: list[str]) -> None:
        if unseen and self.sample:
            raise UsageError(unknown("field", unseen[0], fields.names_in(self.sample)))

    def require_values(self) -> None:
        """Raise if values came and every one was skipped, since no alerts would then pass for good news."""
        states = self._engine.states.values()
        used = any(state.ledger.counts["values"] or (state.buckets and state.buckets.waiting) for state in states)
        if not used and any(state.ledger.counts["missing"] + state.ledger.counts["unfit"] for state in states):
            raise UsageError(
                "nothing was watched: every value was missing or unfit. `driftline parse` shows the events"
            )

    def _require_time(self) -> None:
        if all(event.get("time") is None for event in self.sample):
            known = ", ".join(fields.names_in(self.sample))
            raise UsageError(f"every needs each event's time, and none was found: name it with --time. Fields: {known}")

    def coverage(self) -> list[Coverage]:
        lacking = [
            Coverage(name, "not checked", "the input lacks this column of the reference") for name in self.uncompared
        ]
        found = [*map(coverage, self._engine.states.values()), *lacking]
        return found or [Coverage("(all)", "not checked", "no event has come")]

    def verdict(self) -> str:
        """For a scan that found nothing."""
        verdicts = Counter(each.verdict for each in self.coverage())
        if verdicts.keys() == {"checked"}:
            return "checked, and no change found"
        told = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
        return f"no change found, but that is no all-clear: {told}"

    def notes(self) -> list[str]:
        """A line for each monitor, and what the monitors may be missing."""
        lines = [f"{name}: {', '.join(_account(state))}" for name, state in self._engine.states.items()]
        monitors = [state.monitor for state in self._engine.states.values()]
        doubts = dict.fromkeys(doubt for monitor in monitors for doubt in self._doubts(monitor))
        verdicts = [f"{each.monitor}: {each.verdict}: {each.why}" for each in self.coverage() if each.why]
        return [*lines, *verdicts, *doubts, *(self._unwatched(monitors) if self.explain_choice else ())]

    def _doubts(self, monitor: Monitor) -> Iterator[str]:
        value = monitor.value
        if not isinstance(value, str) or self._table.roles.get(value) != table.MEASURE:
            return
        key = self._table.key_of(value)
        if self._table.pools(key, [*monitor.key, *monitor.where]):
            flag = ",".join(dict.fromkeys([*monitor.key, *key]))
            yield f"note: the rows hold several series, which were pooled: --key {flag} keeps them apart"

    def _unwatched(self, monitors: list[Monitor]) -> Iterator[str]:
        used = {name for monitor in monitors for name in monitor.fields}
        used |= {name for name in self._table.roles for each in monitors if each.open_ended and each.watches(name)}
        left = [f"{name} ({role})" for name, role in self._table.roles.items() if name not in used]
        if left:
            more = f" and {len(left) - _MOST_NAMED:,} more" if len(left) > _MOST_NAMED else ""
            yield f"not watched: {', '.join(left[:_MOST_NAMED])}{more}. --value watches one"


def _merged(batches: Iterator[Sequence[Event]]) -> Iterator[Sequence[Event]]:
    """Larger batches, since the engine makes a call for each key in one. A trickle or a pause is passed on at once."""
    held: list[Sequence[Event]] = []
    for events in batches:
        held.append(events)
        if len(events) < _TRICKLE or sum(map(len, held)) >= (
            _LARGE_TABLE if isinstance(events, Table) else _LARGE_BATCH
        ):
            yield joined(held)
            held = []
    yield joined(held)


def _account(state: MonitorState) -> Iterator[str]:
    tally = state.ledger.counts
    yield counted(tally["values"], "bucket" if state.buckets else "value")
    if state.monitor.key:
        yield counted(len(state.keys.rows), "key")
    yield counted(tally["alerts"], "alert")
    for name, fate in _UNUSED.items():
        if tally[name]:
            cause = f" ({state.keys.detectors.refusal or 'not a finite number'})" if name == "unfit" else ""
            if trouble := state.ledger.troubles().get(name):
                cause = f", {trouble.in_words(state.monitor.key)}"
            yield f"{tally[name]:,} {fate}{cause}"
    if any(visits.behind_proxy for visits in state.keys.visits.held.values()):
        yield f"most events share a few values of {state.monitor.visitor[0]}, as behind a proxy, so those were split"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
