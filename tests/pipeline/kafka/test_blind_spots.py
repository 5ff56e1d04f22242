import pytest

from pipeline.config import Config
from pipeline.kafka.status.blind_spots import find
from pipeline.kafka.status.warnings import Concern

CONFIG = Config(
    source=[{"name": "web", "topic": "web", "silence": "1h"}],
    monitor=[{"name": "size", "source": "web", "value": "bytes"}, {"name": "rate", "source": "web", "every": "1d"}],
)


@pytest.mark.parametrize(
    ("source", "monitor", "tally", "kinds"),
    [
        ({"silent_seconds": 3000}, "size", {}, []),
        ({"silent_seconds": 4000}, "size", {}, ["silent"]),
        ({"silent_seconds": 4000, "lag": 5}, "size", {}, []),
        ({}, "size", {"values": 0}, ["no_values"]),
        ({"events": 50}, "size", {"values": 0}, []),
        ({}, "rate", {"values": 0}, []),
        ({}, "rate", {"values": 0, "missing": 5000}, ["no_values"]),
        ({}, "rate", {"late": 20}, []),
        ({}, "rate", {"late": 200}, ["late"]),
        ({}, "explained", {"late": 200}, []),
    ],
)
def test_what_is_worth_a_warning(source, monitor, tally, kinds):
    sources = {"web": {"lag": 0, "events": 5000, "silent_seconds": None} | source}
    monitors = {monitor: {"source": "web", "values": 10} | tally}
    found = find(CONFIG, sources, monitors, [Concern("late", "web", "explained", "")])
    assert [concern.kind for concern in found] == kinds
