"""Requests in JSON and tables, under the names that their writers chose."""

import json

import pytest

from producers.errors import InputError
from tests.producers.read.support import LINE, TIME, decode, events_of, one_event, picked, read

PLAIN = {"time": TIME, "client_ip": "192.0.2.1", "method": "GET", "path": "/item/42?x=1", "status": 200}
STANDARD = {"time": TIME, "path": "/item/42", "route": "/item/{id}", "status": 503, "duration": 0.25}


def lines(*records):
    return "\n".join(map(json.dumps, records))


@pytest.mark.parametrize(
    "record",
    [
        {"ts": 1772614800, "svc": "cart", "uri": "/item/42?x", "code": 503, "latency_ms": 250},
        {"@timestamp": TIME, "url": {"path": "/item/42"}, "http": {"response": {"status_code": 503}}}
        | {"event": {"duration": 250_000_000}},
        {"time": 1772614800000, "req": {"method": "GET", "url": "/item/42"}, "res": {"statusCode": 503}}
        | {"responseTime": 250.0},
        {"time": TIME, "path": "/item/42?x", "status": "503", "duration": "250ms", "db": {"duration_ms": 3}},
        {"requestTime": "04/Mar/2026:09:00:00 +0000", "ip": "192.0.2.1", "resourcePath": "/item/42"}
        | {"status": "503", "responseLatency": "250"},
        {"time": TIME, "request": "GET /item/42 HTTP/1.1", "status": "error", "code": 503, "took_us": 250_000},
        {"started_at": 1772614800000, "request": {"method": "GET", "uri": "/item/42?x"}, "response": {"status": 503}}
        | {"latencies": {"request": 250, "proxy": 200}},
        {"time": TIME, "ip": "192.0.2.1", "routeKey": "GET /item/42", "status": "503", "responseLatency": "250"},
    ],
    ids=["short", "ECS", "pino", "unit in the value", "API gateway", "a status that is a word", "Kong", "route key"],
)
def test_a_logs_own_names_are_understood(record):
    assert picked(one_event(json.dumps(record)), STANDARD) == STANDARD


@pytest.mark.parametrize("server", [{}, {"remote_addr": "192.0.2.1"}, {"DownstreamStatus": 200}])
def test_other_fields_keep_their_names(server):
    own = {"k8s": {"pod": "a-1", "labels": {"zone": "b"}}, "version": "4.10", "client": "ios", "host": {"name": "n1"}}
    expected = {"k8s.pod": "a-1", "k8s.labels.zone": "b", "version": "4.10", "host.name": "n1", "client_2": "ios"}
    assert picked(one_event(json.dumps(PLAIN | own | server)), expected) == expected


def test_a_route_of_the_logs_own_is_kept():
    event = one_event(json.dumps(PLAIN | {"route": "/item/:sku"}))
    assert (event["path"], event["route"]) == ("/item/42", "/item/:sku")


def test_names_can_be_mapped():
    record = json.dumps({"time": TIME, "rc": 503, "call": {"name": "/item/42", "spent": 0.25}})
    fields = {"status": "rc", "path": "call.name", "duration_s": "call.spent"}
    assert picked(one_event(record, fields=fields), STANDARD) == STANDARD
    with pytest.raises(InputError, match='no field "result" for the status'):
        read(record, fields={"status": "result"})
    with pytest.raises(InputError, match='did you mean "status"'):
        read(record, fields={"stats": "rc"})


@pytest.mark.parametrize(("name", "kept"), [("elapsed", "elapsed"), ("latency", "latency"), ("duration", "duration_2")])
@pytest.mark.parametrize("durations", [[45, 51, 38], [45.2, 51.7, 3.8], [4500, 5100, 3800], [45_000_000, 38_000_000]])
def test_no_unit_is_guessed_for_a_files_numbers_and_none_of_them_is_lost(name, kept, durations):
    table = f"time,client_ip,url,status,{name}\n" + "".join(f"{TIME},192.0.2.1,/,200,{each}\n" for each in durations)
    for text in (table, lines(*(PLAIN | {name: each} for each in durations))):
        events, reader = read(text)
        assert [(event["duration"], event[kept]) for event in events] == [(None, each) for each in durations]
        assert f"--field duration_ms={name}" in reader.tally.notes[-1]
        assert events_of(text, fields={"duration_us": name})[-1]["duration"] == durations[-1] / 1e6


def test_a_files_whole_numbers_among_seconds_are_seconds():
    events, reader = read(lines(*(PLAIN | {"latency": each} for each in (0.25, 0.5, 2))))
    assert (events[-1]["duration"], reader.tally.guessed) == (2, {"fields": {"duration_s": "latency"}})


@pytest.mark.parametrize("copies", [1, 400])
@pytest.mark.parametrize(
    ("name", "value"),
    [("latency", 45), ("latency", 45_000_000), ("request_time", 4500), ("elapsed", 0.45), ("elapsed", 45.25)],
)
def test_on_a_topic_a_number_of_no_known_unit_stays_as_it_is(name, value, copies):
    events = decode(*[json.dumps(PLAIN | {name: value})] * copies).events
    assert [(event["duration"], event[name], event["status"]) for event in events] == [(None, value, 200)] * copies


@pytest.mark.parametrize("copies", [1, 400])
def test_on_a_topic_a_whole_duration_is_given_no_unit(copies):
    events = decode(*[json.dumps(PLAIN | {"duration": 4500})] * copies).events
    assert [(event["duration"], event["duration_2"]) for event in events] == [(None, 4500)] * copies


def test_on_a_topic_a_fraction_that_may_be_milliseconds_is_refused_until_its_unit_is_named():
    records = [json.dumps(PLAIN | {"latency": 45.25})] * 400
    decoded = decode(*records)
    assert (decoded.events, len(decoded.refused)) == ([], 400)
    assert 'fields = { duration_ms = "latency" }' in decoded.refused[0][1]
    assert {event["duration"] for event in decode(*records, fields={"duration_ms": "latency"}).events} == {0.04525}


def test_a_second_field_with_no_unit_is_not_taken_for_seconds():
    events, reader = read(lines(*[PLAIN | {"latency": 0.45}] * 30, *[PLAIN | {"elapsed": 45.5}] * 30))
    assert [event["duration"] for event in events] == [0.45] * 30 + [None] * 30
    assert "duration_ms=elapsed" in reader.tally.notes[0]


@pytest.mark.parametrize(
    ("values", "last"),
    [(["0.000"] * 2000 + ["0.250"], 0.25), (["0.120", "0.050", "60.001"], 60.001)],
)
def test_a_request_time_is_nginxs_only_if_it_looks_so(values, last):
    records = [json.dumps(PLAIN | {"request_time": each}) for each in values]
    assert events_of("\n".join(records))[-1]["duration"] == decode(*records).events[-1]["duration"] == last


def test_a_files_whole_request_times_are_not_nginxs():
    assert events_of(lines(*(PLAIN | {"request_time": each} for each in (45, 51))))[-1]["duration"] is None


def test_a_duration_of_2m_is_minutes():
    assert one_event(json.dumps(PLAIN | {"duration": "2m"}))["duration"] == 120


def test_a_w3c_logs_first_whole_numbers_do_not_decide_its_unit():
    events = events_of("#Fields: cs-uri-stem sc-status time-taken\n" + "/ 200 2\n" * 20_000 + "/ 200 0.25\n" * 99)
    assert {event["duration"] for event in events} == {2, 0.25}


def test_a_w3c_log_with_any_fraction_is_in_seconds():
    events = events_of("#Fields: sc-status time-taken\n200 1\n200 0.25\n200 2\n")
    assert [event["duration"] for event in events] == [1, 0.25, 2]


@pytest.mark.parametrize(
    ("peer", "forwarded", "client"),
    [
        ("10.0.0.1", "198.51.100.7, 10.0.0.2", "198.51.100.7"),
        ("10.0.0.1", "10.9.9.9", "10.9.9.9"),
        ("192.0.2.1", "198.51.100.7", "198.51.100.7"),
        ("192.0.2.1", "10.9.9.9", "192.0.2.1"),
        ("10.0.0.1", "-", "10.0.0.1"),
        ("10.0.0.1", "${jndi:x}", "10.0.0.1"),
    ],
)
def test_behind_a_proxy_the_forwarded_address_is_the_client(peer, forwarded, client):
    record = {"remote_addr": peer, "path": "/", "status": 200}
    for header in ({"http_x_forwarded_for": forwarded}, {"headers": {"X-Forwarded-For": [forwarded]}}):
        assert one_event(json.dumps(record | header))["client"] == client
    in_text = one_event(f'{LINE.replace("192.0.2.1", peer)} "{forwarded}"')
    assert in_text["client"] == (client if peer == "10.0.0.1" else peer)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (json.dumps(PLAIN | {"status": 0}), {"status": 0}),
        ('[2026-03-04T09:00:00.000Z] "GET / HTTP/2" 0 DC 0 0 9 - "-" "a" "id" "h" "-"', {"status": 0}),
        ('[2026-03-04T09:00:00.000Z] "- - -" 0 - 0 0 9 - "-" "-" "-" "-" "-"', {"status": None}),
        (
            '192.0.2.1:3 [04/Mar/2026:09:00:00.000] in a/b 0/0/1/-1/9 -1 0 - - SD-- 1/1/1/1/0 0/0 "GET / HTTP/1.1"',
            {"status": 0},
        ),
        (f"{LINE.replace('200', '101')} 250.000", {"status": 101, "duration": None}),
        (json.dumps(PLAIN | {"status": 101, "duration_s": 250}), {"duration": None, "duration_s": 250}),
        (f"{LINE} 1772614800.123", {"duration": None}),
        (f"{LINE} 1772614800.123 0.250", {"duration": 0.25}),
        (LINE.replace("- -", "Shop.example:81 -"), {"host": "shop.example", "client": "192.0.2.1"}),
        (
            json.dumps(PLAIN | {"request_time": "3.052", "upstream_status": "502, 200"})[:-1]
            + ', "upstream_response_time": "3.001, 0.050 : -"}',
            {"upstream_status": 200, "upstream_response_time": 3.051},
        ),
    ],
    ids=range(10),
)
def test_fields_that_are_easily_misread(line, expected):
    assert picked(one_event(line), expected) == expected


def test_a_code_that_is_not_https_leaves_a_row_as_it_is():
    row = {"time": TIME, "svc": "cart", "method": "Checkout", "code": 0, "latency_ms": 3}
    assert one_event(json.dumps(row)) == row


@pytest.mark.parametrize("name", ["latency_ms", "latency"])
def test_a_unit_in_a_cell_counts_once(name):
    events = events_of(f"client_ip,url,status,{name}\n192.0.2.1,/,200,68 ms\n192.0.2.1,/,200,20 s\n")
    assert [event["duration"] for event in events] == [0.068, 20]


@pytest.mark.parametrize(
    ("value", "time", "duration"), [(1772614800, TIME, None), (250, None, None), ("250ms", None, 0.25)]
)
def test_a_request_time_is_a_moment_or_a_length(value, time, duration):
    (event,) = events_of(json.dumps({"ip": "192.0.2.1", "url": "/", "status": 200, "requestTime": value}))
    assert (event["time"], event["duration"]) == (time, duration)


@pytest.mark.parametrize(
    "fields",
    [
        {"controller": "Items", "action": "show", "duration": 4.5},
        {"RequestPath": "/", "StatusCode": 200, "Elapsed": 4.5},
        {"apisix_latency": 0.5, "latency": 4.5},
        {"latency_human": "4.5ms", "latency": 4_500_000},
        {"attack": "", "seq": 3, "latency": 4_500_000},
        {"response-time": "4.500"},
        {"total-time": "4.500"},
        {"httpResponse": {"elapsed": 4.5}},
        {"durationInMs": 4.5},
        {"Response Time (µs)": 4500},
        {"duration": "00:00:00.0045000"},
        {"duration": "PT0.0045S"},
    ],
    ids=lambda fields: ",".join(fields),
)
def test_a_unit_is_known_from_the_program_the_name_or_the_spelling(fields):
    assert one_event(json.dumps(PLAIN | fields))["duration"] == pytest.approx(0.0045)


@pytest.mark.parametrize(
    ("line", "options"),
    [
        (json.dumps(PLAIN | {"duration_us": 4500}), {}),
        (json.dumps(PLAIN | {"duration": 4500, "duration_ms": 4.5}), {}),
        (json.dumps(PLAIN | {"duration": 4500}), {"fields": {"duration_us": "duration"}}),
        (json.dumps({"time": TIME, "RequestPath": "/", "DownstreamStatus": 200, "Duration": 4_500_000}), {}),
        ('{"status":200,"path":"/","duration":4500}', {"format": '{"status":%>s,"path":"%U","duration":%D}'}),
    ],
    ids=["name", "neighbour", "option", "traefik", "apache"],
)
def test_a_small_whole_duration_is_not_milliseconds_where_anything_says_otherwise(line, options):
    events = [*events_of(f"{line}\n" * 400, **options), *decode(*[line] * 400, **options).events]
    assert [event["duration"] for event in events] == [0.0045] * 800


def test_vegetas_size_is_that_of_the_response():
    result = {"attack": "", "seq": 0, "code": 200, "timestamp": TIME, "latency": 4_500_000, "bytes_out": 12}
    result |= {"bytes_in": 512, "error": "", "body": None, "method": "POST", "url": "http://a.example/"}
    assert {event["bytes"] for event in (one_event(json.dumps(result)), *events_of(lines(*[result] * 50)))} == {512}


def test_jmeters_slow_requests_are_milliseconds_too():
    assert events_of("elapsed,label,responseCode,URL,bytes\n14000,home,200,http://a.example/,5\n")[0]["duration"] == 14


@pytest.mark.parametrize("took", [4.5, 0.45])
def test_a_few_milliseconds_are_not_taken_for_seconds(took):
    records = [json.dumps(PLAIN | {"took": took})] * 30
    events, reader = read("\n".join(records))
    assert {(event["duration"], event["took"]) for event in events} == {(None, took)}
    assert "--field duration_ms=took" in reader.tally.notes[0]
    assert events_of("\n".join(records), fields={"duration_ms": "took"})[0]["duration"] == took / 1000


def test_on_a_topic_the_slow_requests_of_a_log_in_seconds_are_not_lost():
    records = [json.dumps(PLAIN | {"latency": seconds}) for seconds in (0.05, 4.5)]
    assert [event["duration"] for event in decode(*records).events] == [0.05, 4.5]


@pytest.mark.parametrize("name", ["duration", "latency", "request_time"])
def test_the_names_that_were_promised_seconds_keep_them(name):
    records = [json.dumps(PLAIN | {name: 4.5})] * 30
    assert {event["duration"] for event in (*events_of("\n".join(records)), *decode(*records).events)} == {4.5}


@pytest.mark.parametrize("fields", [{"request_time": 45.2531}, {"request_time": "45.2"}])
def test_on_a_topic_digits_that_do_not_fit_the_usual_unit_are_refused(fields):
    assert "names no unit" in decode(json.dumps(PLAIN | fields)).refused[0][1]


@pytest.mark.parametrize(
    ("tail", "duration"),
    [("45.234 ms", 0.045234), ("45ms", 0.045), ("rt=45ms", 0.045), ("45.2", None), ("1.3 0.250", 0.25)],
)
def test_a_number_after_the_agent_is_seconds_only_if_it_looks_so(tail, duration):
    line = f"{LINE} {tail}"
    assert {event["duration"] for event in (one_event(line), *events_of(f"{line}\n" * 30))} == {duration}


def test_k6s_rows_are_metrics_and_not_a_request_each():
    header = "metric_name,timestamp,metric_value,method,status,url\n"
    assert read(header + "http_reqs,1772614800,1,GET,200,http://a.example/\n")[1].kind == "table"
