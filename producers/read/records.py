"""Reads the values of Kafka records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import orjson

from producers.errors import InputError
from producers.read.formats import packs
from producers.read.formats.line import LineReader
from producers.read.formats.metrics import otlp
from producers.read.formats.web.usual import UsualLines
from producers.read.io.text import record_text
from producers.read.options import ReadOptions, format_name
from producers.read.registry.frames import frame_of, unconfigured
from producers.read.registry.schemas import schemas_of
from producers.read.results import MAX_BYTES, TOO_LONG, Event, Unfit

_BLOCK = 64


@dataclass
class Decoded:
    events: list[Event]
    refused: list[tuple[int, str]]  # position among the values, reason
    # How many events each record gave, or None when each gave one.
    _counts: list[int] | None = None

    def origins(self) -> Sequence[int]:
        """For each event, the position of its record."""
        if self._counts is None:
            return range(len(self.events))
        origins: list[int] = []
        for position, count in enumerate(self._counts):
            origins += [position] * count
        return origins


class RecordDecoder:
    """What a record gives depends on that record alone."""

    def __init__(self, options: ReadOptions) -> None:
        self._encoding = options.encoding
        self._lines = LineReader(options)
        may_be_access = format_name(options) in ("auto", "combined", "common") and not options.time
        self._usual = UsualLines(self._lines.clock) if may_be_access else None
        self._schemas = schemas_of(options) if options.schema_registry else None

    def awaited(self, values: Iterable[bytes | None]) -> str | None:
        """None if `decode` can read these at once. Else ask again later: it says what is wrong, if that is known."""
        return self._schemas.awaited(_frames(values)) if self._schemas else None

    def decode(self, values: list[bytes | None]) -> Decoded:
        """A record of several lines gives the events of its good lines, and is refused for a bad one.

        It raises only `InputError`, when a Schema Registry is away and `awaited` has not been asked first.
        """
        if self._schemas is None:
            return self._decode(values)
        if (why := self._schemas.awaited(_frames(values), patient=True)) is not None:
            raise InputError(why.replace("waiting for", "cannot reach", 1))
        plain, unfit = list(values), []
        for position, value in enumerate(values):
            if value and (frame := frame_of(value)):
                try:
                    plain[position] = self._schemas.codec(frame)(value[len(frame) :])
                except Unfit as error:
                    plain[position] = None
                    unfit.append((position, str(error)))
        decoded = self._decode(plain)
        decoded.refused = sorted(decoded.refused + unfit)
        return decoded

    def _decode(self, values: list[bytes | None]) -> Decoded:
        if values and (events := self._read_alike(values)) is not None:
            return Decoded(events, [])
        decoded = Decoded([], [], counts := [])
        # One odd record should slow only its neighbours.
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            if len(values) > _BLOCK and (events := self._read_alike(block)) is not None:
                decoded.events += events
                counts += [1] * len(block)
                continue
            for position, value in enumerate(block, start):
                events, reason = ([], None) if value is None else self._read(value)
                decoded.events += events
                counts.append(len(events))
                if reason:
                    decoded.refused.append((position, reason))
        return decoded

    def _read_alike(self, values: list[bytes | None]) -> list[Event] | None:
        """The quick ways, for records of one kind that give one event each."""
        first = values[0]
        if not first or first.startswith(packs.START):
            return None
        return self._lines.read_plain(values) if first.startswith(b"{") else self._read_access(values)

    def _read_access(self, values: list[bytes | None]) -> list[Event] | None:
        if self._usual is None:
            return None
        lines = [value.decode("latin-1") if value and len(value) <= MAX_BYTES else "" for value in values]
        events: list[Event] = []

        def otherwise(position: int) -> None:
            found, reason = self._read(values[position] or b"")
            if reason or len(found) != 1:
                raise Unfit
            events.extend(found)

        try:
            self._usual.read(["" if "\n" in line else line for line in lines], events, otherwise)
        except Unfit:
            return None
        return events

    def _read(self, value: bytes) -> tuple[list[Event], str | None]:
        if len(value) > MAX_BYTES:
            return [], f"the record is {TOO_LONG}"
        if frame := frame_of(value):
            return [], unconfigured(frame)
        if value.startswith(b"\n") and otlp.is_protobuf(value):
            try:
                return self._lines.read_otlp(*otlp.from_protobuf(value)), None
            except Unfit as error:
                return [], str(error)
        text = record_text(value, self._encoding).strip()
        if not text:
            return [], "the record is empty"
        if "\n" in text and not _is_one_json(text):
            return self._read_lines(text.split("\n"))
        try:
            return self._lines.read(text), None
        except Unfit as error:
            return [], str(error)

    def _read_lines(self, lines: list[str]) -> tuple[list[Event], str | None]:
        events: list[Event] = []
        reasons: list[str] = []
        for number, line in enumerate(lines, 1):
            try:
                events += self._lines.read(line)
            except Unfit as error:
                reasons.append(f"line {number}: {error}")
                if len(reasons) > 100 + len(events):
                    break
        return events, reasons[0] if reasons else None


def _frames(values: Iterable[bytes | None]) -> set[bytes]:
    return set(filter(None, map(frame_of, values)))


def _is_one_json(text: str) -> bool:
    try:
        orjson.loads(text)
    except orjson.JSONDecodeError:
        return False
    return True
