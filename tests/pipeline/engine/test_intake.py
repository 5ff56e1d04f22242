from collections import Counter

import numpy as np
import pytest

from pipeline.engine import intake
from pipeline.engine.fields import Columns
from tests.pipeline.engine.streams import Engine, monitor, stepping


@pytest.mark.parametrize(
    ("keys", "symbols"),
    [
        ({"value": "s", "detector": "auto", "transform": "category"}, ["200", "503"]),
        ({"value": "s", "detector": "sprt"}, ["200", "503"]),
        ({"value": "s >= 500", "detector": "sprt"}, ["false", "true"]),
    ],
)
def test_numbers_are_symbols_where_the_monitor_wants_symbols(keys, symbols):
    tally = Counter()
    found = intake.gather(monitor(**keys), Columns([{"s": 200}, {}, {"s": 503}]), tally, has_symbols=False)
    assert (found.items, tally["missing"]) == (symbols, 1)
    assert np.isnan(found.numbers).all()


@pytest.mark.parametrize("spelling", ["{:.3f}s", "{:.0f}m", "{:.3f}"])
def test_a_unit_or_a_first_word_does_not_turn_numbers_into_names(spelling):
    events = [event | {"v": spelling.format(100 + 5 * event["v"])} for event in stepping(1000)]
    events[0]["v"] = "unavailable"
    (alert,) = Engine([monitor(value="v", detector="auto")]).process(events)
    assert (alert["direction"], alert["onset"]["time"]) == ("up", events[500]["time"])


@pytest.mark.parametrize("words", [1, 5])
@pytest.mark.parametrize("spelling", [float, "{:.1f}".format, round])
def test_an_unknown_first_word_does_not_blind_a_monitor_however_the_stream_is_cut(words, spelling):
    events = [event | {"v": spelling(300 + 20 * event["v"])} for event in stepping(1000)]
    for event in events[:words]:
        event["v"] = "booting"
    monitors = [monitor(value="v", detector="auto")]
    (alert,) = Engine(monitors).process(events)
    assert (alert["direction"], alert["onset"]["time"]) == ("up", events[500]["time"])
    engine = Engine(monitors)
    for event in events[:60]:
        engine.process([event])
        saved = dict(engine.snapshot())
        engine = Engine(monitors)
        engine.restore(saved)
    assert engine.process(events[60:]) == [alert]


def test_codes_after_a_first_word_stay_names():
    engine = Engine([monitor(value="v", detector="auto")])
    engine.process([{"v": code} for code in ["cached", 200, 404, 200, 302, 503] * 200])
    assert engine.counts()["m"]["unfit"] == 0


def test_a_first_word_does_not_blind_one_of_several_columns():
    events = [event | {"w": at % 7} for at, event in enumerate(stepping(2000))]
    events[0]["v"] = "booting"
    monitors = [monitor(value=["v", "w"], detector="auto")]
    alerts = Engine(monitors).process(events)
    assert alerts[0]["onset"]["index"] == pytest.approx(1000, abs=5)
    assert "v rose" in alerts[0]["summary"]
    engine = Engine(monitors)
    for event in events[:40]:
        engine.process([event])
    assert engine.process(events[40:]) == alerts


@pytest.mark.parametrize(("word", "rows"), [("offline", 30), ("booting", 3), ("booting", 400)])
@pytest.mark.parametrize("value", [["v", "w"], ["*"]])
def test_a_column_that_begins_with_words_is_watched_as_numbers_however_the_stream_is_cut(value, word, rows):
    events = [{"time": event["time"], "v": event["v"], "w": at % 7} for at, event in enumerate(stepping(2000))]
    for event in events[:rows]:
        event["v"] = word
    monitors = [monitor(value=value, detector="auto")]
    alerts = Engine(monitors).process(events)
    assert "v rose" in alerts[-1]["summary"]
    assert alerts[-1]["onset"]["index"] == pytest.approx(1000, abs=5)
    engine = Engine(monitors)
    again = []
    for at in range(0, 2000, 7):
        again += engine.process(events[at : at + 7])
        saved = dict(engine.snapshot())
        engine = Engine(monitors)
        engine.restore(saved)
    assert again == alerts


def test_a_long_outage_with_one_code_leaves_a_column_of_words_as_names():
    states = ["ok", "busy"] * 300 + [503] * 400 + ["ok", "busy"] * 300 + ["down"] * 100
    alerts = Engine([monitor(value=["v", "w"], detector="auto")]).process([{"v": v, "w": 1} for v in states])
    assert "down" in alerts[-1]["summary"]


@pytest.mark.parametrize(("detector", "value"), [("auto", ["v", "w"]), ("auto", ["*"]), ("kdq", ["v", "w"])])
def test_a_column_that_is_unavailable_at_first_is_watched_as_numbers(detector, value):
    events = [{"time": event["time"], "v": event["v"], "w": at % 7} for at, event in enumerate(stepping(2000))]
    for event in events[:30]:
        event["v"] = "unavailable"
    params = {"window": 200} if detector == "kdq" else {}
    alerts = Engine([monitor(value=value, detector=detector, params=params)]).process(events)
    (step, *_) = (alert for alert in alerts if alert["onset"]["time"] > events[900]["time"])
    assert ("v below" if detector == "kdq" else "v rose") in step["summary"]
