"""Chooses the parser for a file from its first lines."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

from producers.errors import InputError
from producers.read.formats import own_messages, wrappers
from producers.read.formats.fields import kind_of
from producers.read.formats.flows import flow_logs
from producers.read.formats.flows.nfdump import Nfdump, above_summary, is_nfdump, is_nfdump_report
from producers.read.formats.line import LineReader
from producers.read.formats.logs import Logs
from producers.read.formats.named import are_seconds, unknown_unit
from producers.read.formats.parser import Parser
from producers.read.formats.shapes import DURATIONS
from producers.read.formats.tables.delimited import Arff, Delimited, is_arff
from producers.read.formats.tables.layout import find_layout, is_noise, split
from producers.read.formats.tables.time_columns import NoSuchField, running_clock
from producers.read.formats.web.access import ends_in_unknown_number
from producers.read.formats.web.w3c import W3C, is_w3c
from producers.read.options import KINDS, ReadOptions, clock_for, format_name
from producers.read.results import Ambiguous, Unfit, quoted
from producers.read.time.field import no_such_field
from producers.read.time.spellings import order_shown_by

_TRIAL = 100
_LATER_PIECES = 128
_MOST_COLUMNS = 20_000
_ALSO_TABLES = ("pmacct", "cloudflare", "google-lb")
_HOW = "name it with --format, or paste your nginx log_format or Apache LogFormat there"
_CONTROL = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1e\x7f\ufffd]")
_AMBIGUITY = re.compile(r"give --(date-order|decimal|timezone|format)")


class Unrecognised(InputError):
    """No format fits the lines so far."""


@dataclass(frozen=True)
class Sample:
    source: str
    lines: list[str]
    # False while a pipe or a followed file has shown only a few lines.
    complete: bool
    # The whole text again, if the file can be read twice.
    again: Callable[[], Iterable[str]]

    @cached_property
    def first_row(self) -> tuple[int, str]:
        """Its number too."""
        return next(
            ((at, line) for at, line in enumerate(self.lines, 1) if line.strip() and not is_noise(line)), (0, "")
        )

    @cached_property
    def later(self) -> list[str]:
        """Lines from further on, so that a column's units and marks are not judged by its first rows alone."""
        pieces = (text.splitlines() for text in islice(self.again(), _LATER_PIECES if len(self.lines) > 500 else 0))
        return [line for lines in pieces for line in lines[:: -1 - len(lines) // 16] if line.isascii()]


def detect(sample: Sample, options: ReadOptions) -> Parser:
    """Raises `InputError`. The choice is tried on the sample, so that ambiguity stops the run before it has begun."""
    parser = _choose(sample, options)
    # Line by line, it sees every duration.
    parser.columnar = False
    trial = parser.parse(sample.lines[:_TRIAL], 1)
    if parser.name in ("combined", "common") and not (trial.refused or parser.held or options.time):
        return _choose(sample, options)
    if trial.refused or not trial.block:
        trial = _choose(sample, options).parse(sample.lines, 1)
    doubts = [(number, reason, line) for number, reason, line in trial.refused if _AMBIGUITY.search(reason[-60:])]
    evidence = chain(sample.lines, sample.again()) if doubts else sample.lines[:50]
    if options.date_order is None and format_name(options) != "custom" and (shown := order_shown_by(evidence)):
        return detect(sample, replace(options, date_order=shown))
    field, durations = next(iter(parser.unsure.items()), ("", []))
    if durations and all(DURATIONS.get(part) is None for part in options.fields):
        unit, note = "duration_unitless", unknown_unit(durations[0], field)
        if are_seconds(durations, field):
            unit, note = "duration_s", f"{quoted(field)} names no unit, and was read as --field duration_s={field}"
        others = {part: name for part, name in options.fields.items() if part not in DURATIONS}
        return _guessing(sample, options, note, fields=others | {unit: field})
    # One odd line in a log is that line's fault.
    if doubts and 20 * len(doubts) > len(trial.block):
        raise InputError(f"{sample.source}:{doubts[0][0]}: {doubts[0][1]}")
    if trial.refused and not trial.block and (sample.complete or trial.skipped == 0):
        raise Unrecognised(f"{sample.source}:{trial.refused[0][0]}: no line can be read: {trial.refused[0][1]}")
    for part, field in options.fields.items():
        if trial.block and not _mentions(sample, field):
            known = ", ".join(list(trial.block[0])[:100])
            raise InputError(f"{sample.source}: there is no field {quoted(field)} for the {part}; there are: {known}")
    if options.time and options.time not in options.format and trial.block and not _mentions(sample, options.time):
        raise InputError(f"{sample.source}: {no_such_field(options.time, trial.block[0])}")
    dated = options.time or any(event.get("time") is not None for event in trial.block)
    if parser.name == "jsonl" and not dated and (name := running_clock(trial.events[:_TRIAL])):
        note = f'the time was taken from {quoted(name)}; on a topic, name it with the source\'s "time"'
        return _guessing(sample, options, note, time=name)
    return _choose(sample, options)


def _guessing(sample: Sample, options: ReadOptions, note: str, **guessed: Any) -> Parser:
    parser = detect(sample, replace(options, **guessed))
    parser.guessed |= guessed
    parser.notes.append(note)
    return parser


def check_own_time(source: str, options: ReadOptions, name: str) -> None:
    if options.time not in (None, "time", "ts", "start"):
        raise InputError(f"{source}: the {name} format says itself where the time is: leave --time out")


def _mentions(sample: Sample, field: str) -> bool:
    word = field.rpartition(".")[2].lower()
    return word == "time" or word.startswith("column_") or any(word in line.lower() for line in sample.lines)


def _choose(sample: Sample, options: ReadOptions) -> Parser:
    name = format_name(options)
    if name == "pcap":
        raise InputError(f"{sample.source} is neither a pcap nor a pcapng file")
    if name in ("csv", "tsv", "numbers", "nfdump", "argus") or (name in _ALSO_TABLES and not _is_json(sample)):
        return _table(sample, options, name)
    if (parser := _headed(sample, options, name)) is not None:
        if parser.name != "arff":
            check_own_time(sample.source, options, parser.name)
        return parser
    formats, unfit = _survey(sample.lines, options)
    found = sum(formats.values())
    # A bare column of numbers is a table, which knows more spellings of them.
    bare_numbers = list(formats) == [("numbers", "table")] and not _is_wrapped(sample)
    if name == "auto" and not _is_json(sample) and (bare_numbers or found < unfit / 2 or not found):
        try:
            return _table(sample, options, name)
        except Unrecognised:
            if sample.complete and ((unfit and not found) or bare_numbers):
                raise
    if not found and not sample.complete and unfit >= 20:
        raise InputError(f"{sample.source}: no line so far is in a known format: {_HOW}")
    if not found and not sample.complete:
        raise Unrecognised(f"{sample.source}: no line can be read yet")
    return _logs(sample, options, formats)


def _headed(sample: Sample, options: ReadOptions, name: str) -> Parser | None:
    """The parser of a format that begins with a header of its own."""
    clock = clock_for(options)
    filled = [line for line in sample.lines if line.strip() and not line.startswith("```")]
    first = next((line for line in filled if not line.startswith(("%", "#"))), "")
    choices: dict[str, tuple[bool, Callable[[], Parser]]] = {
        "zeek": (any(map(flow_logs.is_zeek, filled[:20])), lambda: flow_logs.Zeek(clock)),
        "w3c": (any(map(is_w3c, filled)), lambda: W3C(clock, sample.lines + sample.later)),
        "arff": (is_arff(first), lambda: Arff(options)),
        "vpc": (flow_logs.vpc_names(first) is not None, lambda: flow_logs.Vpc(clock)),
    }
    for choice, (fits, build) in choices.items():
        if (fits and name in ("auto", choice)) or (name == choice and choice not in ("zeek", "vpc")):
            return build()
    return None


def _survey(lines: list[str], options: ReadOptions) -> tuple[Counter[tuple[str, str]], int]:
    """How many lines are of each format and kind, and how many are of none."""
    reader = LineReader(options)
    formats: Counter[tuple[str, str]] = Counter()
    unfit = 0
    for line in lines:
        try:
            if events := reader.read(line):
                if not (kind_of(events[0]) == "table" and own_messages.is_json_message(events[0])):
                    formats[reader.format, kind_of(events[0])] += 1
                formats["jsonl", "table"] += 0
        except Ambiguous:
            formats["jsonl", "table"] += 1
        except Unfit:
            unfit += 1
        if formats.total() >= 20:
            break
    return +formats or Counter(dict.fromkeys(formats, 1)), unfit


def _is_json(sample: Sample) -> bool:
    lines = [line for line in sample.lines[:50] if line.strip() and not wrappers.is_comment(line)]
    return 2 * sum(line.lstrip().startswith(('{"', '{ "', "{}")) for line in lines) > len(lines)


def _is_wrapped(sample: Sample) -> bool:
    """A header such as `key | value` shows that what looks like a prefix is a column."""
    lines = [wrappers.tidied(line) for line in sample.lines[:20]]
    return any(map(wrappers.split_prefix, lines)) and not re.fullmatch(r"\w++ ++\| ++[A-Za-z_]++", lines[0])


def _logs(sample: Sample, options: ReadOptions, formats: Counter[tuple[str, str]]) -> Parser:
    asked = format_name(options)
    if formats:
        name, kind = formats.most_common(1)[0][0]
    else:
        name, kind = "jsonl" if asked == "auto" else asked, "table"
    if KINDS.get(asked, kind) != kind and KINDS.get(asked) != "table":
        name, kind = asked, KINDS[asked]
    parser = Logs(options, name, kind)
    if name in ("combined", "vhost") and all(map(ends_in_unknown_number, filter(None, sample.lines[:20]))):
        parser.notes.append(
            "the number that ends each line was not read: if it is a duration, paste your format in --format"
        )
    return parser


def _table(sample: Sample, options: ReadOptions, name: str) -> Parser:
    text = "".join(sample.lines[:100])[:20_000]
    if len(_CONTROL.findall(text)) > 2 + len(text) / 50:
        raise Unrecognised(f"{sample.source} is not text, nor a capture or a compressed file that Driftline reads")
    number, first = sample.first_row
    separator = "\t" if name == "tsv" else None
    if name in ("auto", "nfdump"):
        if is_nfdump_report(first):
            raise InputError(
                f"{sample.source}:{number}: this header is from nfdump's report for people: use `nfdump -o csv`"
            )
        layout = find_layout(above_summary(sample.lines[:50]), separator, options.decimal)
        if not (layout and is_nfdump(layout)):
            # Damaged rows must not hide the header.
            layout = find_layout(sample.lines[:1], separator, options.decimal)
        if layout and is_nfdump(layout):
            check_own_time(sample.source, options, "nfdump")
            return Nfdump(layout, sample.lines, replace(options, time=None))
        if name == "nfdump":
            raise Unrecognised(f"{sample.source} does not begin with the header that `nfdump -o csv` writes")
    layout = find_layout(sample.lines, separator, options.decimal)
    if layout is None:
        if sample.complete:
            return Logs(options, "jsonl", "table")
        raise Unrecognised(f"{sample.source}: no line can be read yet")
    if layout.width > _MOST_COLUMNS:
        raise InputError(f"{sample.source} has {layout.width:,} columns, and the limit is {_MOST_COLUMNS:,}")
    try:
        parser = Delimited(layout, sample.lines, options, sample.later)
    except NoSuchField as error:
        if name == "auto":
            _table(sample, replace(options, time=None), name)
        raise InputError(f"{sample.source}: {error}") from None
    rows = [
        split(line, layout.separator) for line in sample.lines[layout.start :] if line.strip() and not is_noise(line)
    ]
    trusted = name != "auto" or bool(re.search(r"\.(?:csv|tsv|xls[xmb]?|ods)(?:\.\w+)?$", sample.source, re.IGNORECASE))
    if not (sample.complete or (rows and parser.rows.has_values) or len(rows) >= 20):
        raise Unrecognised(f"{sample.source}: no line can be read yet")
    if not trusted and not _is_convincing(parser, layout.header, rows):
        raise Unrecognised(f"{sample.source}:{number}: {quoted(first)} is in no known format: {_HOW}")
    return parser


def _is_convincing(parser: Delimited, header: list[str] | None, rows: list[list[str]]) -> bool:
    """Whether it is a table, rather than prose or an unknown log that has a comma in each line."""
    wordy = [len(cell.split()) > 3 or len(cell) > 60 for cell in header or (rows[0] if rows else [])]
    if header is None:
        return parser.rows.has_numbers and not any(wordy)
    if len(header) == 1 and not parser.rows.has_values:
        # A column of symbols has no spaces, and repeats itself.
        words = [cells[0].strip() for cells in rows if cells]
        return not any(" " in word for word in (*header, *words)) and 0 < len(set(words)) <= len(words) / 2
    fitting = sum(len(cells) >= len(header) - 1 for cells in rows)
    return 2 * fitting >= len(rows) and (parser.rows.has_values or not any(wordy))
