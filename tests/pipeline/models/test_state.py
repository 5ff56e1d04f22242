"""Releases 0.1 and 0.2 wrote the samples `model-state-1` and `-1b`. Never write one again: add another."""

import base64
import json
import random
from pathlib import Path

import pytest

from pipeline.config import Monitor
from pipeline.errors import DriftlineError
from pipeline.models.loop import Loop
from pipeline.models.state import State
from producers.read.formats.metrics.histograms import TOTALS, Totals
from producers.times import epoch_seconds, iso
from tests.pipeline.models.streams import START, accuracy, flipping, model, served

SAMPLES = Path(__file__).parents[2] / "samples"
KEYS = {"learner": "naive_bayes", "strategy": "ensemble", "id": "id", "key": "shop", "memory": 200}
EVENTS = [event | {"x": round(event["x"], 2)} for event in flipping(200, 200, 200, shop="a")]
POSITIONS = {"examples/0": [9, 1]}


def feed(loop, start, stop):
    for at in range(start, stop):
        loop.event(EVENTS[at], START + at)
    return [record for _, record in loop.output.predictions]


def sample_loop():
    loop = Loop(model(**KEYS))
    feed(loop, 0, 350)
    loop.event({"id": "waits", "x": 1, "shop": "a"}, START + 350)
    return loop


def saved_now():
    return {name: value for name, value in State(sample_loop()).changes(POSITIONS).items() if value}


def entries_of(sample):
    return {name.encode(): base64.b64decode(value) for name, value in sample.items()}


def saved_by_the_first_release():
    return entries_of(json.loads((SAMPLES / "model-state-1.json").read_text()))


def saved_in_version_2():
    return entries_of(json.loads((SAMPLES / "model-state-2.json").read_text()))


def reopened(entries, make):
    """A loop that has opened these entries, and saved what it changed in them, and opened the result."""
    state = State(make())
    assert state.restore(entries) == (POSITIONS, False)
    loop = make()
    State(loop).restore({name: value for name, value in (entries | state.changes(POSITIONS)).items() if value})
    return loop


@pytest.mark.parametrize("saved", [saved_now, saved_by_the_first_release, saved_in_version_2])
def test_a_restored_loop_carries_on(saved):
    loop = reopened(saved(), lambda: Loop(model(**KEYS)))
    loop.event({"id": "waits", "y": 0}, START + 351)
    assert [record["loss"] for _, record in loop.output.losses] == [0]
    predictions = feed(loop, 351, 460)
    assert (predictions[0]["index"], predictions[0]["version"], accuracy(predictions[:49])) == (351, 2, 1)
    assert [(one["action"], one["version"]) for _, one in loop.output.revisions] == [("revive", 3)]


def test_an_alert_that_waited_in_the_second_release_is_acted_on():
    sample = json.loads((SAMPLES / "model-state-1b.json").read_text())["built_in"]
    keys = sample["keys"] | {"params": {"delta": 1e-300}}
    loop = reopened(entries_of(sample["entries"]), lambda: Loop(model(**keys)))
    for at, event in enumerate(flipping(500, 100)[450:], 450):
        loop.event(event, START + at)
    assert accuracy([record for _, record in loop.output.predictions[:50]]) == 1
    assert [(one["alert"], one["rebuilt_from"]["index"]) for _, one in loop.output.revisions] == [("ahead", 500)]


def test_predictions_and_labels_that_waited_in_the_second_release_are_joined():
    sample = json.loads((SAMPLES / "model-state-1b.json").read_text())["own"]
    loop = reopened(entries_of(sample["entries"]), lambda: Loop(model(**sample["keys"])))
    loop.event({"id": 19, "y": 0}, START + 40)
    loop.event({"id": 99, "guess": 1, "shop": "a"}, START + 41)
    assert [(record["time"], record["loss"]) for _, record in loop.output.losses] == [
        (iso(START + 19), 1),
        (iso(START + 41), 0),
    ]


def test_records_keep_the_fields_of_the_first_release():
    output = sample_loop().output
    for kind, old in json.loads((SAMPLES / "model-records-1.json").read_text()).items():
        new = getattr(output, kind)[0][1]
        assert {name: type(value) for name, value in old.items()}.items() <= {
            name: type(value) for name, value in new.items()
        }.items()


def noisy(count):
    """Its rule turns over now and then, and `z` moves with it the first time."""
    draw = random.Random(2)
    events = flipping(count // 2, count // 6, count // 6, count // 6)
    return [
        event | {"y": event["y"] ^ (draw.random() < 0.15), "z": draw.gauss(2 * (at >= count // 2), 1), "id": at}
        for at, event in enumerate(events)
    ]


def labelled_late(events):
    draw = random.Random(3)
    examples = [{name: value for name, value in event.items() if name != "y"} for event in events]
    labels = [
        {"time": iso(START + one["id"] + draw.randrange(1, 90)), "id": one["id"], "y": one["y"]} for one in events
    ]
    return sorted(examples + labels, key=lambda event: event["time"])


def two_versions():
    old = served(2500, lambda at, segment: 0.7 if at > 1500 and segment == "a" else 0.1, delay=(60, 9000), v="old")
    new = [event | {"v": "new", "guess": 1} for event in old[1000:] if "guess" in event]
    drifting = [event | {"z": 5 * (event["id"] > 1500)} if "guess" in event else event for event in old + new]
    return sorted(drifting, key=lambda event: event["time"])


OWN = {"prediction": "guess", "id": "id", "version": "v", "explain": "segment", "label_wait": "3h", "subscribe": "z"}
CASES = {
    "the default": ({"memory": 100, "features": ["x", "z"]}, lambda: noisy(1500)),
    "an ensemble": (
        {"memory": 100, "strategy": "ensemble", "learner": "naive_bayes", "features": "x"},
        lambda: noisy(1800),
    ),
    "late labels": (
        {"memory": 100, "learner": "naive_bayes", "id": "id", "subscribe": "z"},
        lambda: labelled_late(noisy(1800)),
    ),
    "your own": (OWN, two_versions),
}


def records_of(keys, events, cuts):
    """All that it writes, if it is saved and opened again before each of these events."""
    twins = [Monitor(name="z", source="examples", value="z", detector="adwin")] * ("subscribe" in keys)
    timed = list(zip(events, epoch_seconds([event["time"] for event in events]).tolist(), strict=True))
    saved = {}
    found = {"predictions": [], "losses": [], "revisions": [], "alerts": [], "foreseen": []}
    for first, stop in zip([0, *cuts], [*cuts, len(events)], strict=True):
        loop = Loop(model(**keys), twins, twins)
        state = State(loop)
        state.restore(saved)
        loop.foresee(timed[first:stop])
        for event, time in timed[first:stop]:
            loop.event(event, time)
        saved = {name: value for name, value in (saved | state.changes({})).items() if value}
        for kind, records in found.items():
            records += [one[1] if isinstance(one, tuple) else one for one in getattr(loop.output, kind)]
    found["foreseen"].sort(key=lambda alert: alert.id)
    return found


@pytest.mark.parametrize("case", CASES)
def test_restarts_change_nothing(case):
    keys, make = CASES[case]
    events = make()
    unbroken = records_of(keys, events, [])
    assert len(unbroken["revisions"] or unbroken["alerts"]) >= 1
    assert records_of(keys, events, sorted(random.Random(0).sample(range(len(events)), 25))) == unbroken


def test_another_learner_is_built_from_the_examples_but_another_label_starts_afresh():
    loop = Loop(model(**KEYS | {"learner": "knn", "strategy": "revise", "detector": "page_hinkley"}))
    State(loop).restore(saved_now())
    assert accuracy(feed(loop, 351, 400)) == 1

    state = State(loop := Loop(model(**KEYS | {"label": "z"})))
    assert state.restore(saved_now()) == (POSITIONS, True)
    assert not loop.keys
    assert [name for name, value in (saved_now() | state.changes({})).items() if value] == [b'["model"]']


def test_another_metric_keeps_the_examples_and_drops_the_losses():
    state = State(Loop(model(**KEYS | {"metric": "brier"})))
    state.restore(saved_now())
    kinds = {json.loads(name)[0] for name, value in (saved_now() | state.changes({})).items() if value}
    assert kinds - {"impact"} == {"model", "key", "block", "waiting"}


@pytest.mark.parametrize(
    ("entries", "words"),
    [({b'["model"]': b'{"version":3}'}, "newer release"), ({b'["block","a",3]': b"junk"}, "damaged")],
)
def test_unusable_state_is_a_clear_error(entries, words):
    with pytest.raises(DriftlineError, match=words):
        State(Loop(model(**KEYS))).restore(saved_now() | entries)


def test_a_model_gets_a_cumulative_histograms_intervals_across_restarts():
    entries, labels = {}, []
    for at, (values, total) in enumerate([(10, 1000.0), (20, 1025.0), (30, 1100.0)]):
        loop = Loop(model(label="value", features=["load"], task="regression"))
        state = State(loop)
        state.restore(entries)
        totals = Totals(1, 1, at + 1, values, total, [(0, 200, values)]).dump().decode()
        loop.event({"load": at, "value": None, TOTALS: totals}, START + at)
        labels += [record["scored"]["label"] for _, record in loop.output.scored]
        entries |= state.changes(POSITIONS)
    assert labels == [2.5, 7.5]
