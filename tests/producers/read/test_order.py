import gzip
import json
import os
import random
import tracemalloc
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from producers.read import Reader, ReadOptions
from producers.read.time import sorting
from producers.times import iso
from tests.producers.read.support import LINE, events_of

START = 1772582400


def table(times):
    return "time,row\n" + "".join(f"{iso(START + time)},{row}\n" for row, time in enumerate(times))


def log(times):
    stamps = (f"{datetime.fromtimestamp(START + time, UTC):%d/%b/%Y:%H:%M:%S} +0000" for time in times)
    return "".join(LINE.replace("04/Mar/2026:10:00:00 +0100", stamp) + "\n" for stamp in stamps)


def read_sorted(folder, *texts, pack=bytes):
    for number, text in enumerate(texts):
        (folder / f"in{number}").write_bytes(pack(text.encode()))
    reader = Reader([str(folder / f"in{number}") for number in range(len(texts))], ReadOptions(), sort=True)
    return [event for batch in reader for event in batch.events], " ".join(reader.tally.notes)


def shuffled(times):
    return random.Random(0).sample(times, len(times))


DISORDERS = {
    "newest first": lambda times: times[::-1],
    "shuffled": shuffled,
    "older half last": lambda times: times[len(times) // 2 :] + times[: len(times) // 2],
    "one series after another": lambda times: times[::2] + times[1::2],
}


@pytest.mark.parametrize("disorder", DISORDERS.values(), ids=DISORDERS)
@pytest.mark.parametrize(
    ("write", "rows", "pack"),
    [(table, 12, bytes), (table, 6_000, bytes), (table, 6_000, gzip.compress), (log, 2_000, bytes)],
)
def test_a_file_out_of_order_is_sorted_aloud(tmp_path, disorder, write, rows, pack):
    times = list(range(0, 10 * rows, 10))
    events, notes = read_sorted(tmp_path, write(disorder(times)), pack=pack)
    assert [event["time"] for event in events] == [iso(START + time) for time in times]
    assert "sorted by time" in notes


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_log_that_jitters_or_has_stray_lines_is_left_alone(tmp_path, pack):
    rng = random.Random(1)
    times = [-9_000_000, -8_000_000, *(time - rng.choice([0, 0, 2, 70, 300]) for time in range(6000))]
    times[0:0], times[3000] = [10**8], -(10**7)
    events, notes = read_sorted(tmp_path, log(times), pack=pack)
    assert ([event["time"] for event in events], notes) == ([iso(START + time) for time in times], "")


def test_files_that_overlap_are_merged(tmp_path):
    events, _ = read_sorted(tmp_path, log(range(0, 7200, 20)), log(range(10, 7200, 20)))
    assert [event["time"] for event in events] == [iso(START + time) for time in range(0, 7200, 10)]


@pytest.mark.parametrize("run_bytes", [sorting.RUN_BYTES, 2000])
def test_rows_of_one_time_follow_the_files_direction(tmp_path, monkeypatch, run_bytes):
    monkeypatch.setattr(sorting, "RUN_BYTES", run_bytes)
    events, _ = read_sorted(tmp_path, table([-(row // 7) for row in range(300)]))
    assert [event["row"] for event in events] == list(range(300))[::-1]
    events, _ = read_sorted(tmp_path, table([*range(150), *range(150)]))
    assert [event["row"] for event in events] == [row + half for row in range(150) for half in (0, 150)]


def test_sorting_takes_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "RUN_BYTES", 1 << 20)
    monkeypatch.setattr(sorting, "_BATCH", 100)
    peaks = []
    for rows in (1_000, 5_000):
        lines = (json.dumps({"time": iso(START - row), "text": "x" * 2000}) + "\n" for row in range(rows))
        (tmp_path / "in").write_text("".join(lines))
        tracemalloc.start()
        assert sum(len(batch.events) for batch in Reader([str(tmp_path / "in")], ReadOptions(), sort=True)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 3e6


def test_a_pipe_out_of_order_says_so():
    out, into = os.pipe()
    os.write(into, table(range(600, 0, -1)).encode())
    os.close(into)
    reader = Reader([f"/dev/fd/{out}"], ReadOptions(), sort=True)
    assert [event["row"] for batch in reader for event in batch.events] == list(range(600))
    assert "come newest first. A pipe cannot be sorted" in reader.tally.notes[0]
    os.close(out)


@pytest.mark.parametrize(("zone", "change"), [("Europe/Berlin", 1792890000), ("America/New_York", 1793512800)])
@pytest.mark.parametrize("step", [60, 900, 1800, 3600])
@pytest.mark.parametrize("layout", ["oldest first", "newest first", "two series in turn", "two series apart"])
def test_the_rows_order_settles_the_repeated_hour(zone, change, step, layout):
    times = list(range(change - 4 * 3600, change + 4 * 3600, step))
    times = {"n": times[::-1], "o": times, "t": times * 2}[layout[0]]
    times = sorted(times) if layout.endswith("turn") else times
    rows = "".join(f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%Y-%m-%d %H:%M},1\n" for time in times)
    assert [event["time"] for event in events_of(f"time,v\n{rows}", timezone=zone)] == list(map(iso, times))


def test_a_line_logged_late_is_not_taken_for_the_clocks_change():
    local = ["01:59:00", "02:30:00", "02:28:00", "02:59:59", "02:00:01", "02:59:58", "02:00:05", "02:40:00", "03:00:00"]
    events = events_of("time,v\n" + "".join(f"2026-10-25 {time},1\n" for time in local), timezone="Europe/Berlin")
    assert [event["time"][11:13] for event in events] == ["23", "00", "00", "00", "01", "00", "01", "01", "02"]
