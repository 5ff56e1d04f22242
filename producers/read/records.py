"""Reads the values of Kafka records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from producers.errors import InputError
from producers.read.columnar import access
from producers.read.columnar.events import layout_of
from producers.read.columnar.layout import FEWEST_LINES, Layout
from producers.read.columnar.requests import JsonRequests
from producers.read.columnar.tokens import compiling
from producers.read.formats import packs
from producers.read.formats.line import LineReader
from producers.read.formats.metrics import otlp
from producers.read.io.text import PADDING, Lines, record_text
from producers.read.masking import masked, may_hold_credentials
from producers.read.options import ReadOptions
from producers.read.registry.frames import frame_of, unconfigured
from producers.read.registry.schemas import schemas_of
from producers.read.results import MAX_BYTES, TOO_LONG, Event, Read, Unfit

_BLOCK = 64
# For fewer, or without the kernel, orjson is quicker.
_FEWEST_OBJECTS = 300


@dataclass
class Decoded(Read):
    refused: list[tuple[int, str]] = field(default_factory=list)  # position among the values, reason
    # None when each record gave one event.
    _origins: Sequence[int] | NDArray[np.intp] | None = None

    def origins(self) -> NDArray[np.intp]:
        """For each event, the position of its record."""
        return np.arange(len(self.block)) if self._origins is None else np.asarray(self._origins, np.intp)


class RecordDecoder:
    """What a record gives depends on that record alone."""

    def __init__(self, options: ReadOptions) -> None:
        self._encoding = options.encoding
        self._unmask = options.unmask
        self._lines = LineReader(options)
        self._access = access.layout_for(options, self._lines.clock)
        self._requests = JsonRequests(self._lines)
        self._keeps_time = not options.time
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
        decoded = self._by_column(values)
        if not decoded and values and (alike := self._read_alike(values)) is not None:
            decoded = Decoded(alike)
            if not may_hold_credentials(alike, b"".join(filter(None, values))):
                return decoded
        decoded = decoded or self._read_each(values)
        decoded.block = masked(decoded.block, self._unmask)
        return decoded

    def _read_each(self, values: list[bytes | None]) -> Decoded:
        events: list[Event] = []
        origins: list[int] = []
        refused: list[tuple[int, str]] = []
        # One odd record should slow only its neighbours.
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            if len(values) > _BLOCK and (alike := self._read_alike(block)) is not None:
                events += alike
                origins += range(start, start + len(block))
                continue
            for position in range(start, start + len(block)):
                events += (found := self._read_at(values, refused, position))
                origins += [position] * len(found)
        return Decoded(events, refused, origins)

    def _by_column(self, values: list[bytes | None]) -> Decoded | None:
        """For access-log lines, for JSON requests, and for requests and flows as `produce` writes them."""
        if len(values) < FEWEST_LINES or not (layout := self._layout_for(values)):
            return None
        lines: list[Any] = [value or b"" for value in values] if not all(values) else values
        if len(Lines(data := b"\n".join([*lines, PADDING[1:]]))) > len(lines):
            trimmed = (line.rstrip(b"\r\n") if len(line) <= MAX_BYTES else b"" for line in lines)
            data = b"\n".join([b"" if b"\n" in line else line for line in trimmed]) + PADDING
        refused: list[tuple[int, str]] = []
        found = layout.read(data, len(values), partial(self._read_at, values, refused))
        return found and Decoded(found[0], refused, found[1])

    def _layout_for(self, values: list[bytes | None]) -> Layout | None:
        value = values[0] or values[-1] or b""
        count = len(values)
        if not value.startswith(b"{"):
            return self._access
        if value.startswith(packs.START):
            return None
        if self._keeps_time and count >= _FEWEST_OBJECTS and (layout := layout_of(value)):
            compiling.count(len(value) * count)
            return layout if compiling.on else None
        some = [value, values[count // 2] or b"", values[-1] or b""]
        return self._requests.layout_among([each.decode("latin-1").rstrip("\r\n") for each in some])

    def _read_alike(self, values: list[bytes | None]) -> list[Event] | None:
        """The quick way for JSON records that give one event each."""
        first = values[0] or b""
        return self._lines.read_plain(values) if first.startswith(b"{") and not first.startswith(packs.START) else None

    def _read_at(self, values: list[bytes | None], refused: list[tuple[int, str]], position: int) -> list[Event]:
        events, reason = ([], None) if (value := values[position]) is None else self._read(value)
        if reason:
            refused.append((position, reason))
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
        try:
            text = record_text(value, self._encoding).strip()
        except UnicodeError as error:
            return [], f"it is not in {self._encoding}: {error}"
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
