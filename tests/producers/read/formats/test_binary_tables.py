import gzip
import io
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import fastavro
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from producers.errors import InputError
from producers.read import Reader, ReadOptions
from tests.producers.read.support import TIME, events_of, read

MOMENT = datetime(2026, 3, 4, 9)
ROWS = [{"time": TIME, "city": "Zürich", "v": 1.234}, {"time": TIME, "city": "Oslo", "v": None}]


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def as_parquet(**columns):
    return written(lambda file: parquet.write_table(pa.table(columns), file, row_group_size=1))


def as_xlsx(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return written(book.save)


def as_avro():
    types = {"time": {"type": "long", "logicalType": "timestamp-millis"}, "city": "string", "v": ["null", "double"]}
    schema = {"type": "record", "name": "r", "fields": [{"name": name, "type": kind} for name, kind in types.items()]}
    return written(
        lambda file: fastavro.writer(file, schema, [row | {"time": MOMENT.replace(tzinfo=UTC)} for row in ROWS])
    )


FILES = {
    "parquet": lambda: as_parquet(
        pickup=pa.array([1772614800 * 10**9 + 1] * 2, pa.timestamp("ns", "Asia/Tokyo")),
        city=pa.array(["Zürich", "Oslo"]).dictionary_encode(),
        v=pa.array([1.234, float("nan")], pa.float32()),
    ),
    "xlsx": lambda: as_xlsx(
        [["About"]],
        [
            ["Report"],
            [],
            ["When", "city", "v"],
            [MOMENT, "Zürich", 1.234],
            [MOMENT, "Oslo", "#N/A"],
            ["Total", None, 1],
        ],
    ),
    "avro": as_avro,
}


@pytest.mark.parametrize("name", FILES)
def test_a_typed_file_gives_what_its_csv_would(name):
    content = FILES[name]()
    events, reader = read(content)
    assert (events, reader.format, reader.kind) == (ROWS, name, "table")
    assert events_of(gzip.compress(content), format=name) == ROWS
    with pytest.raises(InputError, match="input: it "):
        read(content[: len(content) // 2])


def test_sheets_that_are_not_read_are_named():
    assert 'and not "Sheet"' in read(FILES["xlsx"]())[1].tally.notes[0]


def test_parquets_other_types():
    content = as_parquet(time=[MOMENT], price=[Decimal("1.50")], took=[MOMENT - MOMENT], raw=[b"\xff"], at=[{"x": [1]}])
    expected = {"time": "2026-03-04T08:00:00Z", "price": 1.5, "took": 0, "raw": "ff", "at": {"x": [1]}}
    assert events_of(content, timezone="Europe/Paris") == [expected]


@pytest.mark.parametrize(("name", "module"), [("parquet", "pyarrow.parquet"), ("xlsx", "python_calamine")])
def test_a_missing_extra_gives_its_install_command(name, module, monkeypatch):
    content = FILES[name]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"--force './driftline\[{name}\]'"):
        read(content)


def test_it_cannot_be_followed(tmp_path):
    (tmp_path / "in").write_bytes(FILES["parquet"]())
    with pytest.raises(InputError, match="cannot be followed"):
        next(iter(Reader([str(tmp_path / "in")], ReadOptions(), follow=True)))


def test_a_requests_typed_duration_needs_no_guess():
    content = as_parquet(ip=["192.0.2.1"], path=["/"], status=[200], latency=[timedelta(seconds=12.5)])
    assert events_of(content)[0]["duration"] == 12.5


def test_parquet_columns_of_one_name_are_both_kept():
    content = written(lambda file: parquet.write_table(pa.table([[1], [2]], names=["v", "v"]), file))
    assert events_of(content) == [{"v": 1, "v_2": 2}]
