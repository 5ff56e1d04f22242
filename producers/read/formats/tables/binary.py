"""Parquet, Avro and spreadsheet files, rewritten as lines of text, so that one set of rules reads all tables."""

import csv
import datetime
import io
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

from producers.read.extras import library
from producers.read.formats import json
from producers.read.formats.shapes import shape_of
from producers.read.formats.tables.rows import unique_names
from producers.read.results import Unfit, quoted
from producers.read.time.names import time_names

_ROWS = 2048
_OPENINGS = {b"PAR1": "parquet", b"Obj\x01": "avro", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}


def binary_format(head: bytes) -> str | None:
    # A CSV's first column may be called PAR1.
    return None if head[:4] == b"PAR1" and head[4:5] not in b"\x15\x19" else _OPENINGS.get(head[:4])


def as_lines(name: str, file: IO[bytes], note: Callable[[str], None], *, find_time: bool) -> Iterator[bytes]:
    """Raises `Unfit`."""
    lines = _parquet(file, find_time) if name == "parquet" else _avro(file) if name == "avro" else _sheet(file, note)
    try:
        yield from lines
    except Unfit:
        raise
    except Exception as error:  # Each library has errors of its own for damage, and lets through others.
        raise Unfit(f"it cannot be read as {name}: {str(error).strip() or type(error).__name__}") from None


def _parquet(file: IO[bytes], find_time: bool) -> Iterator[bytes]:
    parquet = library("pyarrow.parquet", "parquet", "it is a Parquet file, which")
    import pyarrow as pa

    table = parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
    schema = table.schema_arrow
    dates = [field.name for field in schema if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type)]
    renamed = dates[0] if find_time and dates and not time_names(schema.names) else None
    names = unique_names(["time" if name == renamed else name for name in schema.names])
    shape = shape_of(tuple(names))
    for batch in table.iter_batches(max(_ROWS * 16 // (len(names) + 16), 1), use_threads=False):
        columns = [
            _python(column, is_length=bool(shape and name in shape.per_second)).to_pylist()
            for name, column in zip(names, batch.columns, strict=True)
        ]
        yield b"".join(json.dumps(dict(zip(names, row, strict=True))) + b"\n" for row in zip(*columns, strict=True))


def _python(column: Any, *, is_length: bool) -> Any:
    """A request's length keeps its unit, which would otherwise be guessed."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind):
        # Python's times end at microseconds.
        return column.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_duration(kind):
        lengths = column.cast(pa.duration("us"), safe=False)
        spelt = (None if each is None else f"{each.total_seconds():f}s" for each in lengths.to_pylist())
        return pa.array(spelt) if is_length else lengths
    # By way of text, 0.1 stays 0.1.
    return column.cast(pa.string()).cast(pa.float64()) if pa.types.is_float32(kind) else column


def _avro(file: IO[bytes]) -> Iterator[bytes]:
    records = library("fastavro", "registry", "it is an Avro file, which").reader(file)
    while lines := [json.dumps(record) + b"\n" for record in islice(records, _ROWS)]:
        yield b"".join(lines)


def _sheet(file: IO[bytes], note: Callable[[str], None]) -> Iterator[bytes]:
    """The sheet with the most rows, as tab-separated text whose line numbers are the sheet's."""
    if file.read(2) == b"PK" and not _is_workbook(file):
        raise Unfit("it is a zip archive: unpack it")
    file.seek(0)
    book = library("python_calamine", "xlsx", "it is a spreadsheet, which").CalamineWorkbook.from_filelike(file)
    sheets = [sheet for sheet in map(book.get_sheet_by_name, book.sheet_names) if sheet.height]
    if not sheets:
        return
    chosen = max(sheets, key=lambda sheet: sheet.height)
    if others := [quoted(sheet.name) for sheet in sheets if sheet is not chosen]:
        note(f"the longest sheet, {quoted(chosen.name)}, was read, and not {', '.join(others[:10])}")
    yield b"\n" * chosen.start[0]
    rows = iter(chosen.to_python())
    while block := list(islice(rows, _ROWS)):
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in block)
        yield text.getvalue().encode(errors="replace")


def _is_workbook(file: IO[bytes]) -> bool:
    names = zipfile.ZipFile(file).namelist() if zipfile.is_zipfile(file) else []
    return any(name.startswith("xl/") or name == "content.xml" for name in names)


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        # Three decimals could be taken for a group of thousands.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return str(value).replace("\r", " ").replace("\n", " ")
