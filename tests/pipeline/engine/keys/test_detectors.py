"""Crowds of keys, a lack of memory, and detectors that fail."""

import tracemalloc

import numpy as np
import pytest

from detectors import Adwin
from pipeline.engine import telling
from pipeline.engine.keys import detectors as keyed_detectors
from pipeline.engine.keys.young import YoungRows
from tests.pipeline.engine.streams import Engine, at, monitor, stepping

KEYED = monitor(key=["host"], value="v")
NEVER_YOUNG = monitor(name="parked", key=["host"], value="v", params={"clock": 1})
MONITORS = [KEYED, monitor(name="rate", key=["host"], every="10s")]


def crowd(count, first=0):
    return [at(1500 + number / 1000, host=f"once-{number}", v=1.0) for number in range(first, first + count)]


def test_parking_changes_no_alert_and_no_state(monkeypatch):
    events = stepping(1000, hosts=("a", "b"))
    events[300:300] = [
        event | {"time": events[300]["time"], "v": "x" if at % 7 else 1} for at, event in enumerate(crowd(90) * 3)
    ]
    monitors = [*MONITORS, NEVER_YOUNG, monitor(name="auto", key=["host"], value="v", detector="auto", ttl="2m")]
    whole = Engine(monitors)
    expected = whole.process(events)
    monkeypatch.setattr(keyed_detectors, "_CROWD", 0)
    monkeypatch.setattr(keyed_detectors, "_ROWS_AT_ONCE", 7)
    saved, alerts = {}, []
    for some in np.array_split(np.array(events), 50):
        engine = Engine(monitors)
        engine.restore(saved)
        alerts += engine.process(some.tolist())
        saved = dict(engine.snapshot())
    assert alerts == expected != []
    assert saved == dict(whole.snapshot())


@pytest.mark.parametrize("seed", range(6))
def test_keeping_rows_young_changes_no_alert_and_no_state(monkeypatch, seed):
    """Keys of a few values and of many, with words and infinities among them, through resets and restores."""
    random = np.random.default_rng(seed)
    hosts, odd = random.zipf(1.3, 1500) % 60, random.choice([None, "word", np.inf], 1500, p=[0.97, 0.02, 0.01])
    values = random.normal(50 + 30 * (np.arange(1500) > 900))
    values = (values.cumsum() if seed == 2 else values).tolist()
    events = [at(7 * step, host=str(hosts[step]), v=odd[step] or values[step]) for step in range(1500)]
    others = [{"detector": "adwin", "params": {"clock": 8}}, {"detector": "cusum", "params": {"warmup": 5}}]
    extra = [{}, {"ttl": "20m"}, {"transform": "rate"}, {"period": "1h"}, *others][seed]
    monitors = [monitor(key=["host"], value="v", **{"detector": "auto"} | extra).in_zone("Europe/Berlin")]

    def run(pieces):
        engine, alerts = Engine(monitors), []
        for half in (events[:500], events[500:]):
            for some in np.array_split(np.array(half), pieces):
                saved, engine = dict(engine.snapshot()), Engine(monitors)
                engine.restore(saved)
                alerts += engine.process(some.tolist())
            if half[0] is events[0]:
                engine.reset("m", None)
        state = engine.states["m"]
        rows = [row for _, row in sorted(state.keys.rows.items())]
        seen = state.keys.detectors.counts(rows), [state.keys.detectors.look(row)[0].tobytes() for row in rows]
        saved = dict(engine.snapshot())
        alerts += engine.process(
            [at(10_500 + step, host=str(step % 60), v=50.0 + step % 7 + step // 60) for step in range(60 * 28)]
        )
        return saved, (alerts, seen, dict(engine.snapshot()))

    saved, outcome = run(1)
    assert run(23) == (saved, outcome)
    monkeypatch.setattr(keyed_detectors, "YoungRows", lambda _: YoungRows(0))
    saved_in_full, expected = run(1)
    assert outcome == expected
    assert expected[0]
    assert sum(map(len, saved.values())) < sum(map(len, saved_in_full.values()))


def test_a_key_of_ten_numbers_is_small_in_memory_and_when_saved():
    engine = Engine([monitor(key=["host"], value="v", detector="auto")])
    engine.process(crowd(1))
    events = crowd(3000, first=1)
    tracemalloc.start()
    for _ in range(10):
        engine.process(events)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 700 * len(events)
    assert sum(len(saved) for _, saved in engine.snapshot()) < 200 * len(events)


def test_young_keys_are_restored_for_a_detector_that_is_no_longer_silent_at_first():
    events, engine = stepping(), Engine([KEYED])
    eager = [monitor(key=["host"], value="v", params={"clock": 1})]
    engine.process(events[:5])
    saved, engine = dict(engine.snapshot()), Engine(eager)
    assert engine.restore(saved) == []
    assert engine.process(events[5:]) == Engine(eager).process(events) != []


@pytest.mark.parametrize("watched", [KEYED, NEVER_YOUNG], ids=["young", "parked"])
def test_a_key_of_one_event_holds_little_memory(watched):
    engine = Engine([watched])
    engine.process(crowd(600))
    events = crowd(3000, first=600)
    tracemalloc.start()
    engine.process(events)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1200 * len(events)


def test_when_full_it_keeps_established_keys_and_counts_what_it_turns_away():
    events, engine = stepping(), Engine(MONITORS)
    alerts = engine.process(events[:1500] + crowd(50) + events[1500:1530])
    engine.set_full(True)
    saved = {name: value for name, value in engine.changes() if value}
    engine = Engine(MONITORS)
    engine.restore(saved)
    alerts += engine.process(crowd(70, first=50) + events[1530:])
    assert alerts == Engine(MONITORS).process(events) != []
    assert engine.counts()["m"]["no_memory"] == 120
    assert [tally["keys"] for tally in engine.counts().values()] == [1, 1]
    assert (
        engine.states["m"]
        .ledger.troubles()["no_memory"]
        .in_words(["host"])
        .startswith("of many keys, such as host=once")
    )
    engine.set_full(False)
    engine.process(crowd(1))
    assert engine.counts()["m"]["keys"] == 2


def breaking(method, when):
    def broken(*arguments, **options):
        if when(*arguments):
            raise ZeroDivisionError("a bug")
        return method(*arguments, **options)

    return broken


@pytest.mark.parametrize("size", [6000, 37])
def test_an_error_in_one_key_s_detector_costs_that_key_its_baseline_and_no_more(monkeypatch, size):
    events = stepping(hosts=("a", "b"))
    expected = Engine([KEYED]).process(events)
    events[1001]["v"] = 666
    monkeypatch.setattr(Adwin, "update_many", breaking(Adwin.update_many, lambda _, values: 666 in values))
    engine = Engine([KEYED])
    assert [found for at in range(0, 6000, size) for found in engine.process(events[at : at + size])] == expected != []
    assert (engine.counts()["m"]["failed"], engine.counts()["m"]["values"]) == (1, 5999)
    words = engine.states["m"].ledger.troubles()["failed"].in_words(["host"])
    assert words.startswith("mostly host=b: ZeroDivisionError('a bug') in broken")


@pytest.mark.parametrize("step", ["_report", "_pack", "alert_of"])
def test_an_error_in_reporting_or_saving_is_contained_too(monkeypatch, step):
    owner, calls = telling if step == "alert_of" else Adwin, iter(range(10**6))
    monkeypatch.setattr(owner, step, breaking(getattr(owner, step), lambda *_: next(calls) == 0))
    events = [event | {"v": event["v"] + 5 * (at >= 3000)} for at, event in enumerate(stepping(hosts="ab", size=0))]
    engine = Engine([KEYED])
    assert "b" in [found["key"]["host"] for found in engine.process(events)]
    assert Engine([KEYED]).restore(dict(engine.snapshot())) == []
    assert engine.counts()["m"]["failed"] == 1
