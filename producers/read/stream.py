"""Reads one file or pipe from its bytes to its events."""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

from producers.errors import InputError
from producers.read.columnar.tokens import compiling
from producers.read.formats import json
from producers.read.formats.detect import Sample, Unrecognised, check_own_time, detect
from producers.read.formats.fields import kind_of
from producers.read.formats.flows.pcap import is_capture
from producers.read.formats.line import LineReader
from producers.read.formats.logs import Logs
from producers.read.formats.metrics import answers, otlp
from producers.read.formats.metrics.histograms import Intervals
from producers.read.formats.named import unknown_unit
from producers.read.formats.parser import Parsed, Parser
from producers.read.formats.tables import binary
from producers.read.io import text
from producers.read.io.bytes import Damaged, decompressed, in_bulk, peek
from producers.read.masking import masked
from producers.read.options import AS_IT_IS, ReadOptions, format_name
from producers.read.results import MAX_BYTES, TOO_LONG, Batch, Refusal, Tally, Unfit
from producers.read.time.clock_changes import ClockChanges
from producers.read.time.repeated_hour import RepeatedHour

_SAMPLE_LINES = 1000
_BATCH_LINES = 8192
# Reading by column gains from work done once for each distinct value, so it is given more at a time.
_KERNEL_BYTES, _PATTERN_BYTES = 6 << 20, 1 << 18
# How long a slow pipe may take to show what settles an ambiguity.
_PATIENCE_SECONDS = 5
_LONGEST_ANSWER = 64 * MAX_BYTES
_NFCAPD = b"\x0c\xa5\x01\x00"
_UNDETECTED = Parser()


class Stream:
    """Iterating gives batches, and None when nothing has arrived. The first `delivered` lines are passed over."""

    def __init__(
        self,
        source: str,
        chunks: Iterator[bytes],
        options: ReadOptions,
        tally: Tally,
        *,
        again: Callable[[], Iterator[bytes]] | None = None,
        delivered: int = 0,
        growing: bool = False,
    ) -> None:
        self.source = source
        self.format: str | None = None
        # How many lines (of a capture, flows) the batches so far account for.
        self.delivered = self._resume_at = delivered
        self._chunks, self._options, self._tally, self._again = chunks, options, tally, again
        self._growing = growing
        self._longest = MAX_BYTES
        self._parser = _UNDETECTED
        self._waiting: list[str] = []
        self._waiting_since: float | None = None
        self._number = 0
        self._held = 0
        self._clock_changes = ClockChanges()
        self._repeated_hour = RepeatedHour() if options.timezone else None

    def __iter__(self) -> Iterator[Batch | None]:
        try:
            head, chunks = yield from peek(decompressed(self._chunks), _shows_enough, None)
            if is_capture(head) and format_name(self._options) in ("auto", "pcap"):
                yield from self._read_capture(chunks)
                return
            if head.startswith(_NFCAPD):
                raise InputError(f"{self.source} is an nfcapd file: pipe `nfdump -r FILE -o csv` in instead")
            if name := _whole_file_format(head):
                yield from self._read_whole(name, head, chunks)
                return
            if head and (name := format_name(self._options)) in ("parquet", "avro", "xlsx"):
                raise InputError(f"{self.source} is not in the {name} format")
            if encoding := text.unicode_form(head) or self._options.encoding:
                head, chunks = yield from peek(text.as_utf8(chunks, encoding), _shows_enough, None)
            if json.is_document(head) and format_name(self._options) != "custom":
                chunks, self._tally.unit = json.one_a_line(chunks), "record"
            if format_name(self._options) not in AS_IT_IS and (name := answers.format_opening(head)):
                self.format, self._parser = name, Logs(self._options, name, "table")
                # A very long line would otherwise be copied once for each of its chunks.
                chunks = in_bulk(chunks, lambda: 4 * MAX_BYTES)
                self._longest = _LONGEST_ANSWER
            yield from self._read_text(chunks)
        except (Damaged, Unfit, UnicodeError) as error:
            raise InputError(f"{self.source}: {error}") from None

    def _read_whole(self, name: str, head: bytes, chunks: Iterator[bytes]) -> Iterator[Batch | None]:
        if self._growing:
            raise InputError(f"{self.source} is in the {name} format, which cannot be followed: leave --follow out")
        self.format, self._tally.unit = name, "record" if name == "otlp" else "row"
        if format_name(self._options) == name:
            self._options = replace(self._options, format="auto")
        # What is compressed, or comes through a pipe, is copied so that it can be read in any order.
        in_place = self._again and next(self._again()).startswith(head[:4])
        with open(self.source, "rb") if in_place else tempfile.TemporaryFile(prefix="driftline-") as file:
            for chunk in () if in_place else chunks:
                if not file.write(chunk):
                    yield None
            file.seek(0)
            if name == "otlp":
                yield self._read_otlp(file.read(_LONGEST_ANSWER + 1))
                return
            lines = binary.as_lines(name, file, self._note, find_time=not self._options.time)
            yield from self._read_text(filter(None, lines))

    def _read_otlp(self, data: bytes) -> Batch:
        if len(data) > _LONGEST_ANSWER or not otlp.is_protobuf(data):
            raise Unfit(f"it begins as OTLP does, but is cut short or {_too_long(_LONGEST_ANSWER)}")
        self._tally.used += 1
        events = LineReader(self._options).read_otlp(*otlp.from_protobuf(data))
        return Batch(masked(list(map(Intervals().settled, events)), self._options.unmask))

    def _note(self, note: str) -> None:
        self._tally.note(f"{self.source}: {note}")

    def _read_text(self, chunks: Iterator[bytes]) -> Iterator[Batch | None]:
        splitter, damage = text.Splitter(self._longest), None
        try:
            for chunk in in_bulk(chunks, self._bulk):
                yield from self._feed(splitter, chunk)
                if not chunk or (self._parser is _UNDETECTED and self._waited() > 1):
                    yield from self._take([], ended=False, idle=True)
                if not chunk:
                    yield None
                self._note_stray(splitter)
        except (Damaged, UnicodeError) as error:
            damage = str(error)
        last = splitter.finish()
        yield from self._take([] if damage else last, ended=True)
        self._note_stray(splitter)
        batch = self._account(self._parser.finish(), 0)
        if damage:
            batch.refusals.append(Refusal(f"{self.source}:{self._number + 1}", damage, "".join(last).encode()))
            self._tally.refuse(batch.refusals[-1:])
        yield batch

    def _feed(self, splitter: text.Splitter, chunk: bytes) -> Iterator[Batch]:
        if self._bulk() and self._number >= self._resume_at and (whole := splitter.feed_whole(chunk)):
            if parsed := self._parser.parse_whole(whole, self._number + 1):
                self._number += len(whole)
                yield self._account(parsed, len(whole))
                return
            lines = whole.split()
        else:
            pieces = (chunk[start : start + self._longest] for start in range(0, len(chunk), self._longest))
            lines = list(chain.from_iterable(map(splitter.feed, pieces)))
        yield from self._take(lines, ended=False)

    def _bulk(self) -> int:
        if not self._parser.columnar:
            return 0
        # A caller may look at every field of the first events.
        return _KERNEL_BYTES if compiling.on and self._number > _BATCH_LINES else _PATTERN_BYTES

    def _note_stray(self, splitter: text.Splitter) -> None:
        if splitter.first_stray and splitter.first_stray > self._resume_at:
            self._tally.guessed["encoding"] = splitter.code_page
            self._tally.note(
                f"{self.source}:{splitter.first_stray}: lines that are not UTF-8 were read as {splitter.code_page}; "
                "if that is wrong, give --encoding"
            )

    def _waited(self) -> float:
        self._waiting_since = self._waiting_since or (time.monotonic() if self._waiting else None)
        return time.monotonic() - self._waiting_since if self._waiting_since else 0

    def _take(self, lines: list[str], *, ended: bool, idle: bool = False) -> Iterator[Batch]:
        if self._parser is _UNDETECTED:
            self._waiting += lines
            complete = ended or len(self._waiting) >= _SAMPLE_LINES or sum(map(len, self._waiting)) > 4 * MAX_BYTES
            if not (complete or (idle and self._waiting)) or not self._detect(complete):
                return
            lines, self._waiting = self._waiting, []
        if old := lines[: max(self._resume_at - self._number, 0)]:
            self._parser.pass_over(old, self._number + 1)
            self._number, self._held = self._number + len(old), self._parser.held
        for start in range(len(old), len(lines), _BATCH_LINES):
            yield self._parse(lines[start : start + _BATCH_LINES])

    def _detect(self, complete: bool) -> bool:
        lines = _without_overlong(self._waiting[:_SAMPLE_LINES])
        if complete and not any(lines) and any(self._waiting[:_SAMPLE_LINES]):
            raise InputError(f"{self.source}: no line can be read: the first is {TOO_LONG}")
        try:
            self._parser = detect(Sample(self.source, lines, complete, self._text_again), self._options)
        except InputError as error:
            if complete or (self._waited() > _PATIENCE_SECONDS and not isinstance(error, Unrecognised)):
                raise
            return False
        self.format = self.format or self._parser.name
        self._tally.guessed |= self._parser.guessed
        return True

    def _text_again(self) -> Iterable[str]:
        try:
            for chunk in decompressed(self._again()) if self._again else ():
                # Dates and numbers are looked for, which are ASCII in any encoding. A line cut in two misleads.
                yield chunk.replace(b"\0", b"").decode("latin-1").partition("\n")[2].rpartition("\n")[0]
        except Damaged:
            return

    def _parse(self, lines: list[str]) -> Batch:
        first = self._number + 1
        self._number += len(lines)
        why = f"the line is {_too_long(self._longest)}"
        overlong = [(number, why, str(line)) for number, line in enumerate(lines, first) if type(line) is text.Overlong]
        parsed = self._parser.parse(_without_overlong(lines) if overlong else lines, first)
        parsed.refused = sorted(parsed.refused + overlong)
        parsed.skipped -= len(overlong)
        return self._account(parsed, len(lines))

    def _account(self, parsed: Parsed, lines: int) -> Batch:
        events = parsed.block
        if self._repeated_hour and self._parser.clock:
            events = self._repeated_hour.settled(events, self._parser.clock)
        if self._parser.clock and self._parser.clock.lacked_zone and (jump := self._clock_changes.find(events)):
            # A false outage would follow. But what is being watched as it happens must not stop.
            if self._again and kind_of(events[0]) != "table":
                raise Unfit(jump)
            self._note(jump)
        refusals = [Refusal(f"{self.source}:{number}", why, line.encode()) for number, why, line in parsed.refused]
        settled, self._held = lines + self._held - self._parser.held, self._parser.held
        self.delivered = max(self._number - self._held, self._resume_at)
        self._tally.used += settled - len(refusals) - parsed.skipped
        self._tally.skipped += parsed.skipped
        self._tally.refuse(refusals)
        for name, durations in self._parser.unsure.items():
            self._note(unknown_unit(durations[0], name))
        while self._parser.notes:
            self._note(self._parser.notes.pop(0))
        return Batch(masked(events, self._options.unmask), refusals)

    def _read_capture(self, chunks: Iterator[bytes]) -> Iterator[Batch | None]:
        from producers.read.formats.flows.packets import read_capture

        check_own_time(self.source, self._options, "pcap")
        self.format, self._tally.unit = "pcap", "packet"
        for batch in read_capture(self.source, chunks, self._tally):
            if batch:
                old = max(self._resume_at - self._number, 0)
                self._number += len(batch.events)
                self.delivered = max(self._number, self._resume_at)
                del batch.events[:old]
            yield batch


def is_lines(head: bytes) -> bool:
    """Whether a file that begins so can be cut at any line feed, and each line is no more than a few events."""
    whole = _whole_file_format(head) or json.is_document(head) or answers.format_opening(head)
    return not whole and b"\0" not in head[:400]


def _whole_file_format(head: bytes) -> str | None:
    return binary.binary_format(head) or ("otlp" if otlp.is_protobuf(head, whole=False) else None)


def _too_long(limit: int) -> str:
    return f"longer than the limit of {limit >> 20} MiB"


def _shows_enough(head: bytes) -> bool:
    """Whether a stream's start tells its encoding, and an indented JSON document from lines."""
    return len(head) >= 64 or b"\n" in head.lstrip(b"\r\n[ {")[1:]


def _without_overlong(lines: list[str]) -> list[str]:
    return ["" if isinstance(line, text.Overlong) else line for line in lines]
