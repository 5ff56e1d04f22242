"""Reading by column, with the pattern and with the kernel, gives what reading one line at a time gives."""

import gzip
import json
import math
import random
from itertools import chain

import numpy as np
import orjson
import pytest

from detectors.core.kernel import kernel
from pipeline.engine.fields import Columns
from producers.read import Reader, ReadOptions, RecordDecoder, stream
from producers.read.columnar import layout
from producers.read.columnar.events import written
from producers.read.columnar.tokens import compiling
from producers.read.io import text
from producers.read.results import MAX_BYTES
from producers.read.table import Table, joined, times_of
from tests.producers.read.support import EVENT, LINE

COMMON = LINE.partition(' "https')[0]
ACCESS = {
    "combined": LINE,
    "common": COMMON,
    "timed common": f"{COMMON} 0.250",
    "forwarded": f'{LINE} "198.51.100.1, 10.0.0.1" 0.250',
    "proxied": f'{LINE} "198.51.100.1" 1772614800.250 0.250'.replace("192.0.2.1", "10.0.0.1").replace("200", "102"),
    "lighttpd": LINE.replace("- -", "shop.example -"),
    "named": f'{LINE} rt=0.5 uct="0.001"',
    "vhost": f"Shop.example:443 {LINE}",
    "names": LINE.replace("192.0.2.1 - -", "10.0.0.1, 2001:db8::1 - jo@a.example").replace("42", "deadbeef01.js"),
    "ingress-nginx": f"{LINE} 120 0.004 [shop-80] [] 10.0.0.9:80 10 0.004 200 9f2c",
    "traefik": f'{LINE} 7 "web@docker" "http://10.0.0.9" 12ms',
}
HEADER = "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tduration\torig_bytes"
HEADER += "\tresp_bytes\torig_pkts\thistory\tconn_state\torig_ip_bytes"
ROW = "1772614800.250001\tC1\t192.0.2.1\t41040\t192.0.2.2\t80\ttcp\t1.477656\t149\t-\t94\t(empty)\tS0\t140"
PIECES = [*'"\\ -/.:,0123469a[]?{}#+eT\t\0\ré', '" "', '""', " - ", "null", ' "A/1"', ' "-"', " 0.5", "Feb", ": "]


@pytest.fixture(params=[math.inf, 0], ids=["pattern", "kernel"], autouse=True)
def way(request):
    compiling.after(request.param, kernel)


def edited(line, seed, count=1500):
    """Over half stay as they are, so that the block is read by column."""
    chance, lines = random.Random(seed), [line] * 30
    for _ in range(count):
        changed = line
        for _ in range(chance.choice([0, 0, 0, 0, 1, 1, 2])):
            at = chance.randrange(len(changed) + 1)
            changed = (
                changed[:at]
                + "".join(chance.choices(PIECES, k=chance.randrange(3)))
                + changed[at + chance.randrange(3) :]
            )
        lines.append(changed)
    return lines


def outcome(path):
    reader = Reader([str(path)], ReadOptions())
    batches = list(reader)
    events = joined(batch.block for batch in batches)
    times = np.concatenate([times_of(batch.block) for batch in batches])
    return (
        orjson.dumps(list(events)),
        times.tobytes(),
        [each for batch in batches for each in batch.refusals],
        reader.tally,
    )


def decoded(values):
    found = RecordDecoder(ReadOptions()).decode(values)
    return list(chain(*written(found.block))), times_of(found.block).tobytes(), found.refused, list(found.origins())


def agrees(monkeypatch, read, source):
    quick = read(source)
    with monkeypatch.context() as patch:
        patch.setattr(layout, "FEWEST_LINES", math.inf)
        assert quick == read(source)


@pytest.mark.parametrize("line", ACCESS.values(), ids=ACCESS)
def test_access_logs_agree(line, tmp_path, monkeypatch):
    lines = edited(line, line)
    (tmp_path / "log").write_text("\n".join(lines))
    agrees(monkeypatch, outcome, tmp_path / "log")
    values = [line.encode() for line in [*lines, LINE, COMMON]]
    agrees(monkeypatch, decoded, [*values, None, b"", values[0] + b"\r\n", values[0] + b"\n" + values[0], b"\xff"])
    assert isinstance(RecordDecoder(ReadOptions()).decode(values[:30]).block, Table)


def test_zeek_logs_agree_also_where_the_columns_change(tmp_path, monkeypatch):
    swapped = HEADER.replace("orig_bytes", "missed_bytes") + "\n#unset_field\t94"
    (tmp_path / "log").write_text("\n".join([HEADER, *edited(ROW, 1, 4000), swapped, *edited(ROW, 2, 100)]))
    agrees(monkeypatch, outcome, tmp_path / "log")
    (tmp_path / "log").write_text("\n".join([HEADER, *[ROW] * 30, ""]))
    assert isinstance(next(iter(Reader([str(tmp_path / "log")], ReadOptions()))).block, Table)


def test_what_produce_writes_agrees(monkeypatch):
    values = [line.encode() for line in edited(orjson.dumps(EVENT | {"duration": 0.25}).decode(), 1, 4000)]
    agrees(monkeypatch, decoded, values)
    assert isinstance(RecordDecoder(ReadOptions()).decode(values[:1] * 300).block, Table) == compiling.on


SERVICE = {"time": "2026-03-04T09:00:00.250Z", "remote_addr": "192.0.2.1", "method": "GET", "path": "/item/42?x"}
SERVICE |= {"status": 200, "bytes": 10, "request_time": 0.25, "pod": "a-1", "version": "4.10"}
REQUESTS = {
    "a service": SERVICE,
    "nginx": {"time_local": "04/Mar/2026:10:00:00 +0100", "msec": "1772614800.250", "remote_addr": "10.0.0.1"}
    | {"request": "GET /a/1 HTTP/1.1", "uri": "/b", "status": "200", "http_x_forwarded_for": "192.0.2.1, 10.0.0.2"}
    | {"host": "A.example:80", "server_name": "b", "upstream_response_time": "0.1, 0.2", "http_referer": "/?token=a"},
    "nested": {"ts": 1772614800250, "level": "info", "msg": "done", "client": "ios", "route": "/item/:id"}
    | {"req": {"url": "/item/42", "ip": "192.0.2.1"}, "res": {"code": 200}, "latency_ms": 25, "k8s": {"pod": "a"}},
    "no path": {"ts": 1772614800.25, "svc": "cart", "status": "ok", "code": 200, "duration": "25ms", "took_ms": 3},
    "seconds": {"time": SERVICE["time"], "path": "/a", "status": 200, "duration": 0.25},
    "no unit": {"time": SERVICE["time"], "path": "/a", "status": 200, "duration": 4500},
    "Envoy": {"start_time": "2026-03-04T10:00:00+01:00", "method": "GET", "path": "/a", "response_code": 200}
    | {"response_flags": "-", "duration": 250, "upstream_host": "10.0.0.1:80", "bytes": 7, "bytes_sent": 9},
}
VALUES = [None, "", "-", "x", "/a/7", "http://h/b", "GET /c HTTP/2", "10.0.0.1", "198.51.100.1", "2ms", "5", "é", True]
VALUES += [0, -1, 101, 404, 1000, 0.5, 1e30, 20260304, 1772614801, "2026-03-04T09:00:01.000Z", "2026-02-30", [1], {}]


def revalued(record, chance):
    return {
        name: revalued(value, chance)
        if isinstance(value, dict)
        else chance.choice(VALUES if chance.random() < 0.03 else [value])
        for name, value in record.items()
    }


@pytest.mark.parametrize("record", REQUESTS.values(), ids=REQUESTS)
def test_json_requests_agree(record, tmp_path, monkeypatch):
    chance = random.Random(str(record))
    usual = json.dumps(record, separators=(",", ":" if "ts" in record else ": "))
    others = [
        json.dumps(revalued(record, chance), separators=(",", ":" if "ts" in record else ": ")) for _ in range(2500)
    ]
    lines = [*edited(usual, usual, 500), *others]
    (tmp_path / "log").write_text("\n".join(lines))
    agrees(monkeypatch, outcome, tmp_path / "log")
    agrees(monkeypatch, decoded, [line.encode() for line in [*lines, usual]])
    # Any line may be the one that the layout is taken from.
    for line in chance.sample([line for line in others if line != usual], 15):
        agrees(monkeypatch, decoded, [each.encode() for each in [line] * 120 + others[:100] + [line]])
    assert isinstance(RecordDecoder(ReadOptions()).decode([usual.encode()] * 30).block, Table)


def test_columns_of_a_table_are_those_of_its_events():
    lines = [LINE.replace("42", f"a{at % 7}").replace("200", f"20{at % 3}").encode() for at in range(40)]
    lines[5] = lines[5].replace(b"curl", b"\\x22")
    table = RecordDecoder(ReadOptions()).decode(lines).block
    assert isinstance(table, Table)
    ours, theirs = Columns(table), Columns(list(table))
    for name in (*EVENT, "Status", "status.code", "absent"):
        assert ours[name] == theirs[name] == ours.field(name).entries == theirs.field(name).entries
        assert ours.has_value(name) == theirs.has_value(name)
        assert ours.hashes((name, "agent")).tolist() == theirs.hashes((name, "agent")).tolist()
    assert (ours.as_spelt(), ours.some_names()) == (theirs.as_spelt(), theirs.some_names())
    assert ours.times.tolist() == theirs.times.tolist()


@pytest.mark.parametrize("line", [LINE, ROW])
def test_a_long_file_agrees_whatever_its_line_ends_and_strays(line, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_KERNEL_BYTES", 0)
    monkeypatch.setattr(stream, "_PATTERN_BYTES", 0)
    some = "\n".join(edited(line, 3, 1500)).encode() + b"\n"
    parts = [HEADER.encode() + b"\n" if line == ROW else b"", some, some.replace(b"\n", b"\r\n") * 2, b"\xff\n", some]
    (tmp_path / "log").write_bytes(b"".join([*parts, b"x" * (MAX_BYTES + 1), b"\n", some, line.encode()]))
    quick = outcome(tmp_path / "log")
    monkeypatch.setattr(text.Splitter, "feed_whole", lambda *_: None)
    assert quick == outcome(tmp_path / "log")
    assert "not UTF-8" in quick[-1].notes[0]


def test_lines_gathered_before_damage_are_not_lost(tmp_path):
    (tmp_path / "log").write_bytes(gzip.compress(f"{LINE}\n".encode() * 9000)[:-8])
    *_, tally = outcome(tmp_path / "log")
    assert (tally.used, tally.refused) == (9000, 1)
