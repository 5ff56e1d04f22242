"""Lines that are nearly of a known format give their true fields, or are refused."""

import json

import pytest

from producers.errors import InputError
from tests.producers.read.support import EVENT, LINE, decode, events_of, one_event, picked, read

START = LINE.partition(' "https')[0]


@pytest.mark.parametrize("tail", ["", " 0.250", ' "10.0.0.1" rt=0.250'])
@pytest.mark.parametrize("referrer", ["http://a/", 'http://a/?q="red shoes"', 'http://a/?q="a" "b"', 'http://a/7"x'])
@pytest.mark.parametrize("agent", ["curl/8", 'Bot "quoted" 1.0', '"Wrapped/1.0"', 'Tab 7" 1.5'])
def test_quotes_that_were_not_escaped(referrer, agent, tail):
    expected = {"referrer": referrer, "agent": agent, "duration": 0.25 if tail else None}
    assert picked(one_event(f'{START} "{referrer}" "{agent}"{tail}'), expected) == expected


@pytest.mark.parametrize(
    "line",
    [f'"{LINE}"', f"'{LINE}'", '"' + LINE.replace('"', '""') + '"', LINE.replace('"', '""'), json.dumps(LINE) + ","],
)
def test_a_line_in_quotes(line):
    assert one_event(line) == EVENT


def test_a_line_may_begin_and_end_with_quoted_fields():
    assert one_event(LINE.replace("192.0.2.1", '"10.0.0.1, 192.0.2.1"')) == EVENT


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (" 10 ", " 10 HIT ", {}),
        (" 10 ", " 10 0.250 ", {"duration": 0.25}),
        (" 10 ", ' 10 "shop.example" ', {}),
        (" - - ", " shop.example - - ", {"host": "shop.example"}),
        (" - - ", " - - - ", {}),
        (" - - ", " 443 - - ", {}),
    ],
)
def test_one_more_column_that_leaves_no_doubt(old, new, changes):
    assert one_event(LINE.replace(old, new)) == EVENT | changes


@pytest.mark.parametrize(
    "line",
    [
        *(LINE.replace(" 200 ", f" {added} 200 ") for added in ("0", "250", "-", '"shop.example"')),
        LINE.replace(" 10 ", " 81 10 "),
        LINE.replace('] "', '] "shop.example" "'),
        START.replace(" 200 ", " 7 200 "),
    ],
)
def test_one_more_column_that_does(line):
    assert "--format" in decode(line).refused[0][1]
    with pytest.raises(InputError, match=r"input:1: .* give --format"):
        read(f"{line}\n" * 3)


def test_w3c_lines_without_dates_pass_midnight():
    hours = ["23:59:58", "00:00:01", "23:59:59", "00:00:02", "15:00:00", "09:00:00"]
    head = "#Date: 28-Feb-2026 23:00:00\n#Fields: time sc-status\n"
    events = events_of(head + "".join(f"{hour} 200\n" for hour in hours) + f"{head}00:10:00 200\n")
    assert [event["time"][5:10] for event in events] == ["02-28", "03-01", "02-28", "03-01", "03-01", "03-02", "03-01"]


def test_iis_advanced_logging():
    text = "#Fields: date-local time-local sc-status TimeTakenMS\n2026-03-04 10:00:00.123 200 109\n"
    (event,) = events_of(text, timezone="+01:00")
    assert (event["time"], event["duration"]) == ("2026-03-04T09:00:00.123Z", 0.109)


def test_a_log_without_times_says_so():
    assert "no time was found" in read("#Fields: when sc-status\nnow 200\n")[1].tally.notes[0]
