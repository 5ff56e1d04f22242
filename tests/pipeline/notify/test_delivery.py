"""`driftline notify` on real Kafka."""

import json
import subprocess
import threading
import time
import urllib.request

import pytest
from confluent_kafka import TopicPartition

from pipeline import process
from pipeline.kafka import dead_letters
from tests.pipeline.notify.support import alert, running
from tests.support import driftline, json_lines, program, wait_for

pytestmark = pytest.mark.kafka

MONITORS = '[[source]]\nname = "web"\ntopic = "web"\n[[monitor]]\nname = "errors"\nsource = "web"\nvalue = "x"\n'


def table(name, url, more=""):
    return f'[[notify]]\nname = "{name}"\nurl = "{url}"\ngroup_wait = "300ms"\n{more}\n'


def committed(topics, name):
    consumer = topics.cluster.consumer(f"driftline-notify.{name}")
    try:
        return consumer.committed([TopicPartition(topics.cluster.kafka.named("alerts"), 0)], 30)[0].offset
    finally:
        consumer.close()


def test_receivers_get_their_own_alerts_grouped_and_once(tmp_path, topics, mock):
    every, retrain, slack, single = mock(), mock(), mock(), mock()
    topics.send("alerts", alert("stale"), timestamp=int(time.time() - 7200) * 1000)
    topics.send("alerts", alert("a"), alert("e", monitor="errors"), alert("a"), alert("b"))
    topics.send("alerts", alert("w", monitor="errors", kind="warning"))
    config = topics.table + MONITORS + table("every", every.url) + table("single", single.url, "max_alerts = 1")
    config += table("retrain", retrain.url, 'monitors = "errors"\nwarnings = true')
    config += '[[notify]]\nname = "chat"\ntype = "slack"\nurl_env = "SLACK_URL"\ngroup_wait = "1s"'
    with running(tmp_path, "notify", config, SLACK_URL=f"{slack.url}/services/SECRET") as notifier:
        wait_for(
            lambda: all(committed(topics, name) == 6 for name in ("every", "retrain", "chat", "single")), "commits"
        )
    assert sorted(every.ids()) == sorted(single.ids()) == ["a", "b", "e"]
    assert len(single.taken) == 3
    assert retrain.ids() == ["e", "w"]
    assert retrain.taken[0]["alerts"][0]["onset"] == alert("e")["onset"]
    assert [body["blocks"][0]["text"]["text"] for body in slack.taken] == ["Medium: latency, errors"]
    assert {one["incident"] for body in every.taken for one in body["alerts"]} == {"stale"}
    assert slack.requests[0].path == "/services/SECRET"
    assert "SECRET" not in notifier.said()


def test_refusals_and_junk_are_dead_lettered_and_block_nothing(tmp_path, topics, mock):
    picky = mock(lambda body: (400, {}, "invalid_payload") if "bad" in json.dumps(body) else 200)
    deep = json.dumps(alert("deep", before="@")).replace('"@"', "[" * 400 + "]" * 400)
    topics.send("alerts", alert("a"), alert("bad"), b"\xff", None, deep, alert("new", schema=2), alert("b"))
    with running(tmp_path, "notify", topics.table + table("picky", picky.url)):
        wait_for(lambda: committed(topics, "picky") == 7, "the commit")
    assert picky.ids() == ["a", "b"]
    letters = {letter.origin.rpartition("@")[2]: letter for _, letter in dead_letters.read(topics.cluster)}
    assert sorted(letters) == list("12345")
    refused = letters["1"]
    assert (refused.source, refused.reason) == ("notify:picky", "HTTP 400 invalid_payload")
    assert json.loads(refused.raw) == alert("bad")


def test_retry_after_is_honoured_and_a_hung_receiver_blocks_no_other(tmp_path, topics, mock):
    release, asked = threading.Event(), []

    def limited(_):
        asked.append(time.monotonic())
        return [(429, {"Retry-After": "2"}, ""), 503, 200][len(asked) - 1]

    hung, busy = mock(lambda _: release.wait(200) and 200), mock(limited)
    topics.send("alerts", alert("a"))
    with running(
        tmp_path, "notify", topics.table + table("hung", hung.url, 'timeout = "5m"') + table("busy", busy.url)
    ):
        wait_for(lambda: busy.ids() and hung.requests, "the third try")
        assert asked[1] - asked[0] >= 2
        assert committed(topics, "hung") == 0
        release.set()
        wait_for(lambda: committed(topics, "hung") == 1, "the commit")


def test_a_restart_sends_what_was_not_delivered_and_no_repeat(tmp_path, topics, mock):
    server = mock()
    config = topics.table + table("hook", server.url)
    with running(tmp_path, "notify", config) as notifier:
        topics.send("alerts", alert("a"))
        wait_for(server.ids, "the first alert")
        server.answer = lambda _: 500
        topics.send("alerts", alert("b"))
        wait_for(lambda: "trying again" in notifier.said(), "a failure")
        notifier.terminate()
        assert notifier.wait(60) == 0
    assert committed(topics, "hook") == 1
    server.answer = lambda _: 200
    topics.send("alerts", alert("a"), alert("c"))
    with running(tmp_path, "notify", config):
        wait_for(lambda: committed(topics, "hook") == 4, "the commit")
    assert server.ids() == ["a", "b", "c"]


def back(name, at):
    return alert(f"{name}-back", at=at, key={"host": name}, detail={"returned": True})


def test_an_incident_is_told_once_across_a_restart_and_mutes_and_verdicts_hold(tmp_path, topics, mock):
    once, news, every, archive, grave = mock(), mock(), mock(), mock(), mock()
    config = topics.table + table("once", once.url, 'per = "incident"') + table("every", every.url)
    config += table("news", news.url, 'per = "incident"\nupdates = true')
    config += table("archive", archive.url, "ignore_mutes = true") + table("grave", grave.url, 'min_severity = "high"')

    def deliver(offset, *alerts):
        topics.send("alerts", *alerts)
        names = ("once", "news", "every", "archive", "grave")
        wait_for(lambda: all(committed(topics, name) == offset for name in names), "the commits")

    with running(tmp_path, "notify", config):
        deliver(1, alert("a"))
    by_x = {"at": 9000, "causes": [{"field": "client", "value": "x"}]}
    with running(tmp_path, "notify", config):
        deliver(2, alert("b", severity="high"))
        mute = driftline("mute", "--for", "1h", "--cause", "client=x", cwd=tmp_path).stdout.strip()
        driftline("ack", "a", "--not-useful", cwd=tmp_path)
        deliver(6, alert("c"), alert("x", **by_x), alert("effect", at=9000), alert("new", at=50_000))
        assert [one["id"] for one in json_lines("mute", "--list", "--json", cwd=tmp_path)] == [mute]
        driftline("unmute", mute, cwd=tmp_path)
        deliver(8, back("x", 9500), back("new", 51_000))

    assert [body["incident"]["id"] for body in once.taken] == ["a", "new"]
    told = [(one["id"], one["severity"], bool(one["ended"])) for one in (body["incident"] for body in news.taken)]
    assert told == [("a", "medium", False), ("a", "high", False), ("new", "medium", False), ("new", "medium", True)]
    assert (every.ids(), grave.ids(), len(archive.ids())) == (["a", "b", "new", "x-back", "new-back"], ["b"], 8)
    listed = json_lines("incidents", "--json", cwd=tmp_path)
    marks = [("a", "not_useful", False), ("x", None, True), ("new", None, False)]
    assert [(one["id"], one["verdict"], one["muted"]) for one in listed] == marks


def test_firing_alerts_are_sent_again_after_a_restart_too_until_they_return(tmp_path, topics, mock):
    server = mock()
    config = topics.table + table("am", server.url, 'type = "alertmanager"\nresend_every = "1s"\nbacklog = "10m"')

    def sent(name):
        return [one for body in server.taken for one in body if one["labels"]["alert_id"] == name]

    topics.send("alerts", alert("stale", at=-9000), timestamp=int(time.time() - 1200) * 1000)
    topics.send("alerts", alert("a"), alert("b"))
    with running(tmp_path, "notify", config):
        wait_for(lambda: len(sent("a")) > 1, "a repeat")
    server.taken.clear()
    with running(tmp_path, "notify", config):
        wait_for(lambda: sent("a"), "a repeat after the restart")
        topics.send("alerts", back("a", 100))
        wait_for(lambda: sent("a")[-1]["endsAt"] < sent("a")[0]["endsAt"], "its resolution")
        resolved, firing = len(sent("a")), len(sent("b"))
        wait_for(lambda: len(sent("b")) > firing, "the next round")
    assert (len(sent("a")), sent("stale"), sent("a-back")) == (resolved, [], [])
    assert len({one["endsAt"] for one in sent("b")}) == 1


@pytest.fixture
def alertmanager(tmp_path):
    (tmp_path / "am.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]")
    address = f"127.0.0.1:{process.claim_port()}"
    flags = {"config.file": tmp_path / "am.yml", "storage.path": tmp_path / "am", "web.listen-address": address}
    command = [program("prometheus-alertmanager", "alertmanager"), "--cluster.listen-address="]
    child = subprocess.Popen([*command, *(f"--{flag}={value}" for flag, value in flags.items())])
    yield f"http://{address}"
    process.stop(child)


def test_a_real_alertmanager_fires_each_change(tmp_path, topics, alertmanager):
    key = {"http.host": "<b>shop</b>", "http_host": 443, "größe": None, "monitor": "é"}
    topics.send("alerts", alert("first", key=key), alert("second", key=key, onset={"index": 7, "time": None}))
    more = 'type = "alertmanager"\nlabels = { severity = "page" }\ndashboard_url = "https://drift.example"'
    with running(tmp_path, "notify", topics.table + table("am", alertmanager, more)):
        wait_for(lambda: committed(topics, "am") == 2, "the commit")
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{alertmanager}/api/v2/alerts") as answer:
        first, second = sorted(json.load(answer), key=lambda fired: fired["labels"]["alert_id"])
    assert first["labels"] == {
        "alertname": "DriftlineChange",
        "alert_id": "first",
        "incident_id": "first",
        "monitor": "latency",
        "direction": "up",
        "severity": "page",
        "key_http_host": "<b>shop</b>",
        "key_http_host_": "443",
        "key_monitor": "é",
    }
    assert first["status"]["state"] == "active"
    assert first["generatorURL"] == "https://drift.example/#/alerts/first"
    assert [first["annotations"]["onset"], second["annotations"]["onset"]] == ["2026-03-01T12:00:00Z", "at value 7"]
