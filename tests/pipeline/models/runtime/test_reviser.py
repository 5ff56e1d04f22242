import signal

import pytest

from pipeline.kafka import dead_letters, status
from tests.pipeline.models.streams import accuracy, alert, flipping
from tests.support import wait_for

pytestmark = pytest.mark.kafka

MODEL = '[[model]]\nname = "m"\nsource = "examples"\nlabel = "y"\nlearner = "naive_bayes"\n'


def test_a_backlog_recovers_on_the_alerts_of_a_real_worker(stack):
    stack.configure(MODEL + 'key = "shop"\nalert_wait = "200s"\n')
    changing, steady = flipping(1500, 1500, 1500, shop=1), flipping(4500, shop="b", seed=1)
    stack.send([event for pair in zip(changing, steady, strict=True) for event in pair], packed=True)
    stack.worker()
    reviser = stack.reviser()

    predictions = [record for record in stack.read("m.predictions", 9000) if record["key"] == {"shop": 1}]
    revisions, alerts = stack.read("revisions"), {alert["id"]: alert for alert in stack.read("alerts")}
    assert [(one["key"], one["version"], one["action"]) for one in revisions] == [
        ({"shop": 1}, 2, "reset"),
        ({"shop": 1}, 3, "reset"),
    ]
    for revision, planted in zip(revisions, (1500, 3000), strict=True):
        assert revision["rebuilt_from"]["index"] == alerts[revision["alert"]]["onset"]["index"]
        assert abs(revision["rebuilt_from"]["index"] - planted) < 20
        assert accuracy(predictions[planted : planted + 15]) < 0.2
        assert accuracy(predictions[planted + 150 : planted + 1500]) > 0.97
    reviser.terminate()
    assert reviser.wait(60) == 0
    assert "m shop=1 v3" in stack.said(reviser)


def test_a_misspelt_label_is_named_in_the_log_and_in_status(stack):
    stack.configure(MODEL.replace('label = "y"', 'label = "yy"'))
    stack.send(flipping(50))
    stack.wait_to_say(stack.reviser(), "reads the field 'yy'")
    wait_for(lambda: "The nearest is 'y'" in str(status.gather(stack.cluster, stack.config)["warnings"]), "status")


def test_a_successor_carries_on_after_a_kill_and_counts_everything_once(stack):
    stack.configure(MODEL + 'alert_wait = "0s"\n')
    events = flipping(600, 11_400)
    stack.send(events[:700])
    stack.send_raw("examples", b"{broken", {"x": 1, "y": [1]})
    first = stack.reviser()
    stack.read("m.loss", 700)
    stack.send_raw("alerts", alert(600, 640), b"junk", alert(600, 640))
    stack.read("revisions", 1)
    stack.send(events[700:], packed=True)
    stack.read("m.loss", 701)
    first.kill()

    stack.send_raw("alerts", alert(600, 640))
    stack.reviser()
    stack.read("m.loss", len(events))
    stack.send_raw("alerts", alert(11_000, 11_100, id="a2"))
    revisions = stack.read("revisions", 2)
    assert [(one["alert"], one["version"], one["rebuilt_from"]["index"]) for one in revisions] == [
        ("a1", 2, 600),
        ("a2", 3, 11_000),
    ]
    assert [loss["time"] for loss in stack.read("m.loss")] == [event["time"] for event in events]
    predictions = stack.read("m.predictions")
    assert [record["index"] for record in predictions] == list(range(len(events)))
    assert accuracy(predictions[700:]) == 1
    letters = [letter for batch in stack.cluster.read(stack.prefix + "dead-letters") for letter in batch]
    assert sorted(dead_letters.from_message(letter).raw for letter in letters) == [b'{"x":1,"y":[1]}', b"{broken"]


def test_a_frozen_reviser_loses_its_model_and_cannot_write_when_it_wakes(stack):
    stack.configure(MODEL + 'id = "id"\nlabel_source = "labels"\nalert_wait = "1s"\n')
    events = [event | {"id": number} for number, event in enumerate(flipping(300, 600))]
    examples = [{name: event[name] for name in ("time", "id", "x")} for event in events]
    labels = [
        {"time": later["time"], "id": one["id"], "y": one["y"]} for one, later in zip(events, events[20:], strict=False)
    ]
    stack.send(examples[:500])
    stack.send(labels[:480], "labels")
    revisers = [stack.reviser(), stack.start("revise")]
    stack.wait_to_say(revisers[0], "going on without waiting")
    stack.read("m.loss", 480)
    stack.wait_to_say(revisers[1], "stands by")

    revisers[0].send_signal(signal.SIGSTOP)
    stack.send(examples[500:])
    stack.send(labels[480:800], "labels")
    stack.send_raw("alerts", alert(300, 330))
    stack.read("m.loss", 800)
    revisers[0].send_signal(signal.SIGCONT)
    revisers[1].terminate()
    assert revisers[1].wait(60) == 0
    stack.send(labels[800:], "labels")

    wait_for(lambda: stack.read("m.loss")[-1]["time"] == events[879]["time"], "the last loss")
    assert [loss["time"] for loss in stack.read("m.loss")] == [event["time"] for event in events[:880]]
    assert [record["index"] for record in stack.read("m.predictions")] == list(range(900))
    assert [(one["alert"], one["rebuilt_from"]["index"]) for one in stack.read("revisions")] == [("a1", 300)]
    assert (
        accuracy(
            [one | {"label": event["y"]} for one, event in zip(stack.read("m.predictions"), events, strict=True)][
                100:300
            ]
        )
        == 1
    )


def test_it_idles_when_there_is_no_model(stack):
    stack.configure("")
    reviser = stack.reviser()
    reviser.terminate()
    assert reviser.wait(60) == 0
