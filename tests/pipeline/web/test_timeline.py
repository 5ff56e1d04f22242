import pytest

from pipeline.engine.fields import Columns
from pipeline.web import timeline
from producers.times import iso
from tests.pipeline.notify.support import START


def totals(events):
    kept = timeline.Timeline("web")
    for start in range(0, len(events), 1000):
        kept.add(Columns(events[start : start + 1000]))
    return kept, [sum(chart["layers"][0]["values"]) for chart in kept.whole()]


EVENTS = [{"time": iso(START + n), "status": 500 if n % 10 == 0 else 200} for n in range(20_000)]


def test_it_counts_each_event_but_strays_and_those_with_no_time():
    kept, counts = totals([{"time": "1999-01-01T00:00:00Z"}, {"time": None, "bytes": 1e300}, *EVENTS])
    assert (kept.span, counts) == ((START, START + 19_999), [20_000, 2000])


def test_beyond_its_limit_it_estimates(monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_EVENTS", 6000)
    kept, counts = totals(EVENTS)
    assert counts == pytest.approx([20_000, 2000], rel=0.15)
    assert kept.whole()[0]["sampled"] == 4
