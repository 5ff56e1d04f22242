import json

import pytest

from pipeline.config import Monitor
from pipeline.presets import dimensions, suggest
from producers import synthetic
from producers.times import iso
from tests.pipeline.engine.streams import Engine
from tests.producers.read.support import events_of


@pytest.mark.parametrize(("behind", "lateness"), [(0, "1m"), (200, "5m"), (5000, "15m")])
def test_buckets_wait_for_the_disorder_of_the_sample(behind, lateness):
    sample = [{"time": iso(1.8e9 + place - behind * (place % 50 == 49))} for place in range(5000)]
    (rate,) = suggest("flow", sample)
    assert (rate.keys["every"], rate.keys["lateness"]) == ("1m", lateness)


@pytest.mark.parametrize(
    ("name", "watched"), [("Elapsed Time", "Elapsed Time"), ("elapsed_ms", "duration"), ("duration", "duration_2")]
)
def test_a_duration_of_no_known_unit_is_watched_under_its_own_name(name, watched):
    request = {"client_ip": "192.0.2.1", "path": "/", "status": 200, "pod": "a", name: 45}
    sample = events_of("\n".join(json.dumps(request | {"time": iso(1.8e9 + place)}) for place in range(100)))
    values = {each.name: each.keys.get("value") for each in suggest("web", sample)}
    assert values["latency"] == values["slice-latency"] == values["slow-routes"] == watched


def test_a_duration_written_as_text_is_no_slice():
    sample = events_of((json.dumps({"time": iso(1.8e9), "path": "/", "status": 200, "took": "0.45"}) + "\n") * 100)
    assert dimensions.find(sample, ["path", "route", "status", "duration"]).fields == []


def test_the_flow_preset_names_a_source_that_starts_scanning():
    flows = list(synthetic.create("flows", seed=3, events=20_000))[:5500]
    scanner = flows[0]["src"]
    probes = [
        flow | {"src": scanner, "packets": 1, "dst": f"10.9.{place // 250}.{place % 250}"}
        for place, flow in enumerate(flows[4800:])
    ]
    events = sorted(flows + probes, key=lambda flow: flow["time"])
    (fan_out,) = [each for each in suggest("flow", events[:5000]) if each.name == "fan-out"]
    alert, *later = Engine([Monitor(name="m", source="s", **fan_out.keys)]).process(events)
    assert (alert["causes"][0]["value"], alert["direction"]) == (scanner, "up")
    assert all(each["phase"] == "grew" for each in later)
