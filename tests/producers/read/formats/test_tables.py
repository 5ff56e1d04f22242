import codecs
import json

import pytest

from producers.errors import InputError
from producers.read import ReadOptions
from producers.times import iso
from tests.producers.read.support import TIME, decode, events_of, one_event, read, read_paths

CSV = "timestamp,city,latency,count\n2026-03-04 09:00:00,Zürich,0.25,1200\n2026-03-04 09:01:00,Oslo,-1234.5,7\n"
ROWS = [
    {"time": TIME, "city": "Zürich", "latency": 0.25, "count": 1200},
    {"time": "2026-03-04T09:01:00Z", "city": "Oslo", "latency": -1234.5, "count": 7},
]
HEADER, BODY = CSV.split("\n", 1)
SEMICOLONS = CSV.replace(",", ";")
JSONL = "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in ROWS)
MESS = {
    "clean": CSV,
    "byte-order mark": codecs.BOM_UTF8 + CSV.encode(),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CSV.encode("utf-16-be"),
    "UTF-32": CSV.encode("utf-32"),
    "code page": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("ü", "u\u0308"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "pipes": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234").replace("1200", "1.200"),
    "thousands commas": CSV.replace("1200", '"1,200"').replace("-1234.5", '"(1,234.5)"'),
    "typography": CSV.replace("-1234", "−1\u202f234").replace(",7", ",７"),
    "titles": f"Report, March\n,,,\nWho,,What,\n{CSV}",
    "comments and fence": f"```csv\n# by: me\n{CSV}```\n",
    "two headers": f"When,Where,How slow,How many\n{CSV}",
    "currency": CSV.replace("0.25", "$0.25"),
    "sep line": f"sep=;\n{SEMICOLONS}",
    "units": f"{HEADER}\n,,ms,(n)\n{BODY}",
    "totals": f"{CSV}Total,,-1234.25,1207\n",
    "empty rows": CSV.replace("\n", "\n \n,,,\n"),
    "trailing separator": CSV.replace("\n", ",\n"),
    "more tabs than the header": (HEADER + "\n" + BODY.replace("\n", ",,,\n")).replace(",", "\t"),
    "more separators in the header": f"{HEADER},,,\n{BODY}",
    "a header in a comment": f"# {CSV}",
    "annotations": f"#datatype dateTime,tag,double,long\n#default,,,\n{CSV}",
    "repeated header": CSV.replace("1200\n", f"1200\n{HEADER}\n"),
    "letter case": CSV.replace("timestamp", "TimeStamp "),
    "unusual time column": CSV.replace("timestamp", "seen"),
    "date and time apart": CSV.replace("timestamp", "Date,Time").replace(" 09", ",09"),
    "JSON Lines": JSONL,
    "JSON with flaws": "// export\n" + JSONL.replace("}\n", ",},\n"),
    "JSON array": json.dumps(ROWS),
    "indented JSON": json.dumps(ROWS, indent=2).encode("utf-16"),
    "indented objects": "\n".join(json.dumps(row, indent=2) for row in ROWS),
    "ARFF": '% a comment\n@RELATION r\n@attribute timestamp DATE "yyyy-MM-dd HH:mm:ss"\n'
    "@attribute 'city' {Zürich,Oslo}\n@attribute latency real\n@attribute count integer\n@DATA\n"
    + BODY.replace("Oslo", " 'Oslo' "),
}


@pytest.mark.parametrize("content", MESS.values(), ids=MESS)
def test_ordinary_mess_gives_the_clean_result(content):
    events, reader = read(content)
    assert events == ROWS
    assert (reader.kind, reader.tally.refused) == ("table", 0)


def test_a_code_page_is_guessed_aloud_and_can_be_named():
    content = CSV.replace("Zürich", "Łódź").encode("cp1250")
    (note,) = read(content)[1].tally.notes
    assert "input:2: lines that are not UTF-8 were read as cp1250; if that is wrong, give --encoding" in note
    assert events_of(content, encoding="cp1252")[0]["city"] == "£ódŸ"


def test_one_line_in_a_code_page_does_not_garble_the_others():
    events = events_of(CSV.encode() + BODY.encode("cp1252") + BODY.encode())
    assert events == ROWS * 3


@pytest.mark.parametrize(
    ("encoding", "cities"),
    [
        ("cp1251", "Москва Санкт-Петербург Новосибирск Екатеринбург Казань"),
        ("cp932", "東京の本社 大阪センター さいたま支店 横浜サーバー ひろしま"),
        ("gbk", "北京数据中心 上海服务器 广州的机房 深圳一号线 成都分公司"),
        ("cp949", "서울특별시 부산광역시 대구데이터센터 인천서버 광주지점"),
        ("cp1253", "Αθήνα Θεσσαλονίκη Πάτρα Ηράκλειο Λάρισα"),
        ("cp1250", "Łódź Kraków Gdańsk Wrocław Białystok"),
        ("cp1252", "Zürich Besançon Jyväskylä Þórshöfn São_João Väänänen"),
    ],
)
def test_the_code_page_of_another_script_is_found(encoding, cities):
    events, reader = read(("city,v\n" + "".join(f"{city},1\n" for city in cities.split() * 3)).encode(encoding))
    assert [event["city"] for event in events] == cities.split() * 3
    assert "--encoding" in reader.tally.notes[0]


def test_a_point_among_semicolons_is_guessed_aloud():
    events, reader = read("k;v\na;1.200\n")
    assert events[0]["v"] == 1.2
    assert "--decimal" in reader.tally.notes[0]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "null", "None", "?", "NaN", "-", "inf", "#DIV/0!"])
def test_a_missing_cell_is_null(cell):
    assert [event["b"] for event in events_of(f"a,b\n1,2\n1,{cell}\n1,0\n")] == [2, None, 0]


def test_python_nan_in_json_is_null():
    assert one_event('{"a": NaN, "b": -Infinity, "c": "NaN"}') == {"a": None, "b": None, "c": "NaN"}


def test_ids_stay_text_and_names_stay_apart():
    assert events_of("zip,id,ok,id,\n01234,123456789012345678901,TRUE,5,x\n") == [
        {"zip": "01234", "id": "123456789012345678901", "ok": True, "id_2": 5, "column_5": "x"}
    ]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1\n2.5\n\n-3e2\nNaN\n", [{"value": 1}, {"value": 2.5}, {"value": -300}, {"value": None}]),
        ("load\n1,5\n2,25\n", [{"load": 1.5}, {"load": 2.25}]),
        ("[1, 2.5]", [{"value": 1}, {"value": 2.5}]),
        ("1772614800 0.5\n1772614800 1\n", [{"time": TIME, "value": 0.5}, {"time": TIME, "value": 1}]),
        ("1,a\n2,b\n", [{"column_1": 1, "column_2": "a"}, {"column_1": 2, "column_2": "b"}]),
        (",0,1\n0,0.5,7\n", [{"column_1": 0, "0": 0.5, "1": 7}]),
        ("page\na\nb\na\na\n", [{"page": page} for page in "abaa"]),
        ("key | value\na | 1\nb | 2\n", [{"key": "a", "value": 1}, {"key": "b", "value": 2}]),
        ("from,to\na,b\n", [{"from": "a", "to": "b"}]),
        (
            "@relation r\n@attribute a real\n@attribute b {x,y}\n@data\n{1 y}\n?,x,\n",
            [{"a": 0, "b": "y"}, {"a": None, "b": "x"}],
        ),
    ],
)
def test_other_shapes_of_table(content, expected):
    assert events_of(content) == expected


def test_a_quoted_cell_may_span_lines_but_a_stray_quote_costs_one_row():
    events, reader = read('a,b\n1,"x\n""y"", z"\n"2,w\n3,v\n4\n5,u\n')
    assert events == [{"a": 1, "b": 'x\n"y", z'}, {"a": 3, "b": "v"}, {"a": 5, "b": "u"}]
    assert [refusal.origin[-1] for refusal in reader.tally.first_refusals] == ["4", "6"]
    assert reader.tally.read == 7


@pytest.mark.parametrize(
    "spelling",
    [
        *(1772614800, 1772614800.0, 1772614800_000, 1772614800_000_000, 1772614800_000_000_000, "1.7726148e9"),
        *("2026-03-04T10:00:00+01:00", "2026-03-04T14:30+0530", "2026-03-04 09:00:00,000", "20260304T090000Z"),
        *(20260304090000, "2026/03/04 09:00", "04.03.2026 09:00:00", "4 Mar 2026 9:00 am", "04-MAR-26 09:00"),
        *("March 4, 2026 9:00\u202fAM", "Wed, 04 Mar 2026 04:00:00 EST", "Wed Mar  4 09:00:00 UTC 2026"),
        *("2026-03-04 10:00:00 +0100 CET", "04/Mar/2026:10:00:00 +0100", "20260304T100000+0100"),
    ],
)
def test_spellings_of_a_time(spelling):
    assert one_event(json.dumps({"ts": spelling, "v": 1})) == {"time": TIME, "v": 1}
    assert events_of(f"ts\tv\n{spelling}\t1\n") == [{"time": TIME, "v": 1}]


def test_a_zone_applies_only_to_times_without_one():
    text = f"time\n2026-03-04 10:00\n2026-07-04 11:00\n{TIME}\n1772614800\n"
    times = [event["time"] for event in events_of(text, timezone="Europe/Paris")]
    assert times == [TIME, "2026-07-04T09:00:00Z", TIME, TIME]


def test_a_spreadsheets_dates_are_read_aloud():
    events, reader = read("date,v\n46085.375,1\n")
    assert events == [{"time": TIME, "v": 1}]
    assert "spreadsheet" in reader.tally.notes[0]


def test_a_later_date_settles_day_and_month():
    events = events_of("date,v\n" + "03/04/2026 09:00,1\n" * 1500 + "03/13/2026 09:00,1\n")
    assert events[0]["time"] == TIME


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("date,v\n04/03/2026 09:00,1\n", "--date-order", {"date_order": "dmy"}, {"time": TIME, "v": 1}),
        ('{"date": "3/4/26 9:00"}\n', "--date-order", {"date_order": "mdy"}, {"time": TIME}),
        ("k;v\na;1,200\n", "--decimal", {"decimal": ","}, {"k": "a", "v": 1.2}),
        ('k,v\na,"1,200"\n', "--decimal", {"decimal": "."}, {"k": "a", "v": 1200}),
        ("time,v\n2026-03-04 14:30 IST,1\n", "--timezone", {"timezone": "Asia/Kolkata"}, {"time": TIME, "v": 1}),
    ],
)
def test_what_is_ambiguous_names_the_line_and_the_flag(content, flag, options, expected):
    with pytest.raises(InputError, match=rf"input:\d: .*{flag}"):
        read(content)
    assert events_of(content, **options) == [expected]


def test_the_named_time_wins_and_nothing_is_lost():
    expected = [{"time": TIME, "time_2": 0.25}]
    assert events_of("time,Seen\n0.25,1772614800\n", time="seen") == expected
    assert events_of('{"time": 0.25, "Seen": 1772614800}', time="seen") == expected
    assert one_event('{"meta": {"at": 60}}', time="meta.at")["time"] == "1970-01-01T00:01:00Z"


def test_a_column_called_time_may_hold_something_else():
    assert events_of("time,v\n0.25,1\n") == [{"time": 0.25, "v": 1}]
    assert events_of("time,v\nLunch,1\n") == [{"time_2": "Lunch", "v": 1}]


@pytest.mark.parametrize("content", [CSV, JSONL.replace("time", "timestamp"), JSONL])
def test_a_misspelt_time_lists_the_fields(content):
    with pytest.raises(InputError, match=r'no field "latensy".*did you mean "latency".*city, latency, count'):
        read(content, time="latensy")


def test_a_bad_time_refuses_its_row_alone():
    events, reader = read(f"{CSV}2026-02-30 09:00:00,Oslo,1,1\n,Oslo,1,1\n")
    assert [event["time"] for event in events] == [TIME, ROWS[1]["time"], None]
    assert '"2026-02-30 09:00:00" is not a time' in reader.tally.first_refusals[0].reason
    assert decode('{"time": "soon"}').refused == [(0, '"soon" is not a time')]


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"format": "combind"}, '"combined"'),
        ({"timezone": "Europe/Pariss"}, '"Europe/Paris"'),
        ({"timezone": "paris"}, '"Europe/Paris"'),
        ({"timezone": "../x"}, "Europe/Paris"),
        ({"encoding": "cp1252x"}, '"cp1252"'),
        ({"encoding": "hex"}, "utf-8"),
        ({"date_order": "dm"}, '"dmy"'),
        ({"decimal": ";"}, '","'),
    ],
)
def test_an_invalid_option_names_a_valid_one(options, hint):
    with pytest.raises(InputError, match=hint):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["600 ms", "1.4 s", "2 min", "", "750µs"], [0.6, 1.4, 120, None, 0.00075]),
        (["45s", "2m", "1m30s", "1h 5m"], [45, 120, 90, 3900]),
        (["20,1 °C", "-3,25 °C"], [20.1, -3.25]),
        (["512 B", "1.5 KiB", "2 MB"], [512, 1536, 2e6]),
        (["950", "1.25 K", "3.5 Mil"], [950, 1250, 3.5e6]),
        (["500m", "2", "0.25"], [0.5, 2, 0.25]),
        (["800m", "20m"], [800, 20]),
        (["600 ms", "700"], [0.6, 0.7]),
        (["800 m", "1.25 km"], [800, 1250]),
        (["1,200.5 kWh", "2 kWh"], [1200500, 2000]),
        (["12 orders", "7 orders"], [12, 7]),
        (["4G", "5G", "3G"], ["4G", "5G", "3G"]),
        (["12A", "14C", "3F"], ["12A", "14C", "3F"]),
        (["1 High Street", "22 Mill Lane"], ["1 High Street", "22 Mill Lane"]),
    ],
)
def test_a_number_with_a_unit_is_read_in_the_base_unit(cells, numbers):
    events, reader = read("k\tv\n" + "".join(f"a\t{cell}\n" for cell in cells))
    assert [event["v"] for event in events] == numbers
    assert bool(reader.tally.notes) == (cells != numbers)


@pytest.mark.parametrize(
    ("name", "per_second"), [("time_flow_start_ns", 10**9), ("EdgeStartTimestamp", 1000), ("clock", 1), ("seenAt", 1)]
)
def test_a_time_of_an_unusual_name_is_found(name, per_second):
    row = {"end_time": 1772614900, "response_time": 1772614000, name: 1772614800 * per_second}
    assert one_event(json.dumps(row)) == row | {"time": TIME}
    assert events_of(f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")[0]["time"] == TIME


@pytest.mark.parametrize("name", ["queue_time_ns", "memory_bytes", "uptime", "user_id", "rss"])
def test_a_large_measurement_is_not_a_time(name):
    assert "time" not in one_event(json.dumps({name: 1772614800}))
    rows = "".join(f"a,{1772614800 + row * 7919 % 1000 * 10_000}\n" for row in range(50))
    assert "time" not in events_of(f"k,{name}\n{rows}")[0]


def test_a_column_of_any_name_that_ticks_like_a_clock_is_the_time():
    events, reader = read("v,x\n" + "".join(f"1,{1772614800 + 60 * row}\n" for row in range(20)))
    assert events[0] == {"time": TIME, "v": 1}
    assert "--time" in reader.tally.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "time,v\n46085.375,1\n46085.5,2\n",
        "ts;v\n46085,375;1,5\n46085,5;2\n",
        "Zeitstempel,v\n46085.375,1\n46085.25,2\n",
        "Date,Time,v\n46085,0.375,1\n",
        "Date,Time,v\n46085,09:00,1\n",
        '{"date": 46085.375}\n',
    ],
)
def test_a_spreadsheets_dates_under_other_names(content):
    assert events_of(content)[0]["time"] == TIME


def test_milliseconds_called_time_are_not_a_spreadsheets_dates():
    assert [event["time"] for event in events_of("time,v\n46085,1\n41000,1\n47000,1\n")] == [46085, 41000, 47000]


@pytest.mark.parametrize("rows", ["v\nunavailable\n1\n2\n", "k,v\na,unavailable\nb,1\nb,2\n"])
def test_a_word_in_the_first_row_is_not_a_header(rows):
    assert [event["v"] for event in events_of(rows)] == ["unavailable", 1, 2]


def test_influxdbs_tables_each_have_their_own_header():
    annotations = "#group,false,false,true,false\n#datatype,string,long,dateTime:RFC3339\n#default,_result,,,\n"
    first = f",result,table,_start,_time,_value\n,,0,2026-03-01T00:00:00Z,{TIME},1.5\n"
    second = f",result,table,_time,host,_value\n,,1,{TIME},a,7\n"
    events = events_of(f"{annotations}{first}\n{annotations}{second}".replace("\n", "\r\n"))
    assert [(event["time"], event["_value"], event.get("host")) for event in events] == [
        (TIME, 1.5, None),
        (TIME, 7, "a"),
    ]


@pytest.mark.parametrize(
    ("header", "row", "kind", "expected"),
    [
        (
            "ip,method,url,status,latency_ms",
            "192.0.2.1,GET,/a/7?b,404,250",
            "web",
            {"route": "/a/{id}", "duration": 0.25},
        ),
        ("Request,Status Code,Bytes", "GET /a HTTP/1.1,500,9", "web", {"method": "GET", "status": 500, "bytes": 9}),
        ("source.ip,destination.ip,destination.port,network.bytes", "::1,::2,53,9", "flow", {"dst_port": 53}),
        ("path,status,size", "/a,shipped,9", "table", {"status": "shipped"}),
        ("source,destination,bytes", "Oslo,Rome,9", "table", {"bytes": 9}),
    ],
)
def test_a_table_with_the_columns_of_a_log_is_one(header, row, kind, expected):
    (event,), reader = read(text := f"time,{header}\n{TIME},{row}\n")
    assert (reader.kind, event["time"]) == (kind, TIME)
    assert event.items() >= expected.items()
    assert event.keys() >= set(header.split(","))
    assert list(events_of(text, format="csv")[0]) == ["time", *header.split(",")]


@pytest.mark.parametrize(
    "row", [lambda time: {"x": time}, lambda time: {"x": {"y": iso(time)}}], ids=["epoch", "nested"]
)
def test_a_field_of_any_name_that_runs_like_a_clock_is_a_files_time(row, tmp_path):
    (tmp_path / "in").write_text("".join(json.dumps(row(1772614800 + at) | {"v": 1}) + "\n" for at in range(20)))
    events, reader = read_paths(tmp_path / "in")
    assert events[0]["time"] == TIME
    assert reader.tally.guessed["time"] in ("x", "x.y")


@pytest.mark.parametrize(
    ("first", "last", "numbers"),
    [
        ("900", "1.300", [900, 1300]),
        ("1.300", "900", [1300, 900]),
        ("900", "1,300", [900, 1300]),
        ("900", "1.25", [900, 1.25]),
        ("500m", "2", [0.5, 2]),
        ("900M", "1.2G", [9e8, 1.2e9]),
        ("5m", "45s", [300, 45]),
        ("", "600 ms", [None, 0.6]),
        ("unavailable", "1,5", ["unavailable", 1.5]),
    ],
)
def test_the_first_rows_do_not_decide_for_good(first, last, numbers):
    events = events_of("k\tv\n" + f"a\t{first}\n" * 1500 + f"a\t{last}\n" * 700)
    assert [events[0]["v"], events[-1]["v"]] == numbers


@pytest.mark.parametrize("before", [2, 1500])
@pytest.mark.parametrize("header", ["time,memory,cpu", "memory,disk,cpu,time", "time,cpu"])
def test_a_new_header_begins_a_new_table(header, before):
    row = {"time": TIME, "cpu": 20, "memory": 700, "disk": 5}
    later = {name: row[name] for name in header.split(",")}
    text = "time,cpu,memory\n" + f"{TIME},20,700\n" * before + f"{header}\n"
    events = events_of(text + f"{','.join(map(str, later.values()))}\n" * 9)
    assert events == [{"time": TIME, "cpu": 20, "memory": 700}] * before + [later] * 9


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [("", "TIME,B,A", "BA"), ("", "timestamp,x,y", "xy"), ("# ", "# time,b,a", "ba")],
    ids=["another case", "other names", "in a comment"],
)
def test_a_new_header_need_not_be_spelt_like_the_first(first, second, names):
    events = events_of(f"{first}time,a,b\n" + f"{TIME},1,2\n" * 5 + f"{second}\n" + f"{TIME},2,1\n" * 5)
    assert events[4:6] == [{"time": TIME, "a": 1, "b": 2}, {"time": TIME, names[0]: 2, names[1]: 1}]


@pytest.mark.parametrize(
    ("day", "hours", "zone"),
    [("03-30", ["01:5", "03:0"], "Paris"), ("10-26", ["02:5", "02:0"], "Paris"), ("03-09", ["01:5", "03:0"], "York")],
)
def test_local_times_over_a_change_of_the_clocks_need_their_zone(day, hours, zone):
    rows = "".join(f"2025-{day} {hour}{minute}:00,192.0.2.1,/,200\n" for hour in hours for minute in range(10))
    text = f"time,client_ip,url,status\n{rows}"
    with pytest.raises(InputError, match=f"{zone}: give your zone in --timezone"):
        read(text)
    assert len(events_of(text, timezone="UTC")) == len(events_of(text.replace(day, "06-01"))) == 20
    assert "--timezone" in read(text.replace("status", "v"))[1].tally.notes[0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (("950 Kbits/sec", "1.10 Mbits/sec"), [950e3, 1.1e6]),
        (("900kb", "1.1mb"), [900e3, 1.1e6]),
        (("900 Millis", "2 Seconds"), [0.9, 2]),
    ],
)
def test_units_as_other_tools_spell_them(cells, values):
    assert [event["v"] for event in events_of("k,v\n" + "".join(f"a,{cell}\n" for cell in cells))] == values


def test_zones_far_from_europe():
    assert events_of("time,v\n2026-03-04 19:30:00 ACDT,1\n")[0]["time"] == "2026-03-04T09:00:00Z"
    times = [*(f"2026-03-07 23:{minute}" for minute in range(50, 60)), "2026-03-08 01:00"]
    assert "America/Havana" in read("time,v\n" + "".join(f"{time},1\n" for time in times))[1].tally.notes[0]
