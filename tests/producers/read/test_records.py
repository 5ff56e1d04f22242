import json

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.read import pack
from producers.read.formats.packs import read_table
from tests.producers.read.support import EVENT, LINE, TIME, decode, events_of, one_event

STAMP = "2026-03-04T09:00:05.123456789Z"
WRAPPERS = {
    "docker": lambda line: json.dumps({"log": line + "\n", "stream": "stdout", "time": STAMP}),
    "kubernetes": lambda line: f"{STAMP} stdout F {line}",
    "kubectl": lambda line: f"[pod/web-1/nginx] {STAMP} {line}",
    "compose": lambda line: f"\x1b[36mweb-1  | \x1b[0m{STAMP} {line}",
    "rfc5424": lambda line: f'<190>1 {STAMP} box nginx 7 - [a b="\\]"] {line}',
    "rsyslog": lambda line: f"{STAMP} box nginx[7]: {line}",
    "filebeat": lambda line: json.dumps({"@timestamp": STAMP, "@metadata": {}, "log": {"offset": 0}, "message": line}),
    "fluent bit": lambda line: json.dumps({"@timestamp": STAMP, "log": line, "kubernetes": {"pod_name": "web"}}),
    "vector": lambda line: json.dumps({"timestamp": STAMP, "source_type": "file", "host": "box", "message": line}),
    "nested": lambda line: WRAPPERS["filebeat"](WRAPPERS["docker"](f"<190>Mar  4 09:00:05 box nginx: {line}")),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_a_wrapper_is_taken_off_and_lends_its_time_when_needed(wrap):
    assert one_event(wrap(LINE)) == EVENT
    assert one_event(wrap(LINE), format="combined") == EVENT
    assert one_event(wrap('{"key": "a", "value": 1}')) == {"key": "a", "value": 1, "time": STAMP}
    assert one_event(wrap("0.5")) == {"value": 0.5, "time": STAMP}
    assert "junk" in decode(wrap("some junk")).refused[0][1]


def test_a_long_line_that_the_runtime_cut_is_joined():
    line = LINE.replace("curl/8", "x" * 20_000)
    start, end = line[:16384], line[16384:]
    docker = [json.dumps({"log": text, "stream": "stdout", "time": STAMP}) for text in (start, end + "\n")]
    for lines in (docker, [f"{STAMP} stdout P {start}", f"{STAMP} stdout F {end}"]):
        assert events_of("\n".join(lines)) == [EVENT | {"agent": "x" * 20_000}]


def test_a_record_may_hold_several_events_or_none():
    rows = [{"a": 1}, {"a": 2}]
    decoded = decode(
        None, json.dumps(rows), f"{LINE}\njunk\n{LINE}\n", b"\xff\0", pack(rows), json.dumps(rows[0], indent=1)
    )
    assert decoded.events == [*rows, EVENT, EVENT, *rows, rows[0]]
    assert list(decoded.origins()) == [1, 1, 2, 2, 4, 4, 5]
    assert [position for position, _ in decoded.refused] == [2, 3]


def test_origins_in_a_large_batch():
    decoded = decode(*['{"a": 1}'] * 100, None, "junk", *[LINE] * 100)
    assert list(decoded.origins()) == [*range(100), *range(102, 202)]
    assert [position for position, _ in decoded.refused] == [101]


@pytest.mark.parametrize(
    ("rows", "by_column"),
    [
        ([{"a": 1, "b": "x"}, {"a": None, "b": True}], True),
        ([{"a": 1}, {"b": 2}], False),
        ([{"a": {"b": 1}}], False),
        ([{}, {}], False),
    ],
)
def test_only_plain_events_of_one_shape_are_packed_by_column(rows, by_column):
    assert decode(pack(rows)).events == rows
    table = {name: [row[name] for row in rows * 2] for name in rows[0]} if by_column else None
    assert read_table([pack(rows)] * 2) == table
    assert read_table([pack(rows), pack([{"other": 1}])]) is None


def test_packed_events_are_taken_as_they_are():
    rows = [{"ts": 1772614800, "message": LINE}]
    assert decode(pack(rows), time="other").events == rows


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ('{"driftline": 2, "events": []}', "version 2, from a newer Driftline"),
        ('{"driftline": 1, "events": [1]}', "list of objects"),
        ('{"driftline":1,"columns":{"a":[1],"b":[]}}', "lists of one length"),
        ('{"driftline":1,"columns":{"a":[[1]]}}', "lists of one length"),
        ('{"driftline":1,"columns":{}}', "lists of one length"),
        ('{"a": "' + "x" * 2**20 + '"}', "limit of 1 MiB"),
        ('{"a":' * 65 + "1" + "}" * 65, "limit of 64 levels"),
        ("[" * 100_000, "limit of 64 levels"),
        ('{"a": 1', "not valid JSON"),
        ('"text"', "any known format"),
        ("", "empty"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_is_refused_alone(value, reason):
    decoded = decode('{"a": 1}', value, '{"a":' * 64 + "1" + "}" * 64)
    assert (len(decoded.events), list(decoded.origins())) == (2, [0, 2])
    ((position, given_reason),) = decoded.refused
    assert position == 1
    assert reason in given_reason


NAMES = "time Time ts date timestamp at message log stream level msg request status remote_addr driftline events a"
TIMES = [
    TIME,
    STAMP,
    "2026-03-04 10:00:00",
    "2026-03-04T09:00:00.5+01:00",
    "2026-02-30T00:00:00Z",
    "09:00",
    "04/03/2026",
]
VALUES = st.sampled_from([*TIMES, None, True, 1, 200, 20260304, "", "x", LINE, '{"ts": 1772614800}', {}, []])
VALUES |= st.floats(1e8, 5e9) | st.integers(3, 30).map(lambda digits: 1772614800123456789 // 10 ** (digits % 10))
OBJECTS = st.dictionaries(st.sampled_from(NAMES.split()), VALUES, max_size=4)
OPTIONS = st.sampled_from([{}, {"time": "at"}, {"format": "jsonl"}, {"format": "caddy"}, {"timezone": "Asia/Tokyo"}])


@given(st.lists(OBJECTS, min_size=1, max_size=2), OPTIONS)
def test_a_record_reads_the_same_in_any_batch_and_a_second_time(objects, options):
    values = list(map(orjson.dumps, objects))
    alone = [event for value in values for event in decode(None, value, **options).events]
    assert orjson.dumps(decode(*values * 100, **options).events) == orjson.dumps(alone * 100)
    assert decode(*map(orjson.dumps, alone), **options).events == alone


@pytest.mark.parametrize("added", [{}, {"env": "prod"}, {"env": "prod", "team": "a"}])
@pytest.mark.parametrize(
    "shipped",
    [
        lambda line: {"@timestamp": STAMP, "stream": "stdout", "logtag": "F", "message": line},
        lambda line: {"date": STAMP, "log": line},
        lambda line: {"@timestamp": STAMP, "@metadata": {}, "orchestrator": {"type": "k"}, "message": line},
    ],
    ids=["cri", "tail", "filebeat"],
)
def test_an_added_field_does_not_keep_a_record_wrapped(shipped, added):
    assert one_event(json.dumps(shipped('{"v": 1}') | added)) == {"v": 1, "time": STAMP} | added
    assert one_event(json.dumps(shipped(LINE) | added)) == EVENT


@pytest.mark.parametrize(
    "message",
    [
        f"{TIME} INF Starting provider *docker.Provider",
        f"\x1b[90m{TIME}\x1b[0m \x1b[31mERR\x1b[0m error: port is missing",
        f"{STAMP}\tinfo\tcache\tgenerated new workload certificate",
        f"{STAMP} stdout F {STAMP}\twarning\tenvoy config\tstream closed",
        '{"level":"info","ts":1772614800.5,"logger":"tls","msg":"cleaning storage unit"}',
        '{"level":"error","ts":1772614800.5,"logger":"http.log.error","msg":"dial","status":502,"duration":3}',
        '{"level":"info","ts":1772614800.5,"msg":"serving initial configuration"}',
        f'{{"level":"error","providerName":"docker","time":"{TIME}","message":"no port"}}',
        f'{{"level":"info","time":"{TIME}","scope":"xdsproxy","msg":"connected"}}',
        json.dumps({"@metadata": {}, "a": "b", "c": "d", "message": "2026/03/04 10:00:01 [error] 7#7: failed"}),
    ],
    ids=range(10),
)
def test_a_servers_own_message_is_skipped_in_a_file_and_on_a_topic(message):
    assert events_of(f"{message}\n{LINE}\n") == [EVENT]
    decoded = decode(message)
    assert (decoded.events, decoded.refused) == ([], [])


def test_an_applications_own_log_is_kept():
    for row in (
        {"level": "info", "logger": "http", "msg": "served", "ms": 3},
        {"kubernetes": {}, "message": f"{TIME} INF served", "ms": 3},
        {"kubernetes": {}, "message": "served", "level": "info"},
    ):
        assert one_event(json.dumps(row)) == row
