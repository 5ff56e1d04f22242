"""`driftline dashboard`, on real Kafka and in a real browser."""

import contextlib
import http.client
import json
import os
import re
import socket

import pytest
from playwright.sync_api import expect

from pipeline.kafka.dead_letters import DeadLetter
from pipeline.process import claim_port
from pipeline.web.board import MOST_ALERTS
from producers.times import iso
from tests.pipeline.notify.support import START, Topics, alert, running
from tests.pipeline.web.pages import MARKUP, assert_fits_a_phone, assert_painted
from tests.support import driftline, wait_for

CONFIG = """
[[source]]
name = "web"
topic = "{prefix}web"

[[monitor]]
name = "latency"
source = "web"
value = "duration"

[[model]]
name = "churn"
source = "web"
label = "left"
"""


@contextlib.contextmanager
def dashboard(folder, config, token=""):
    with running(folder, "dashboard", config, "--port", "0", DRIFTLINE_TOKEN=token) as child:
        child.url, port = re.search(r"dashboard is ready at (http://127.0.0.1:(\d+)/)", child.said()).groups()
        child.port = int(port)
        yield child


def request(server, path, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def api(server, path):
    return json.loads(request(server, f"/api/{path}").body)


@pytest.fixture
def topics(brokers, prefix):
    return Topics(brokers, prefix)


@pytest.mark.kafka
def test_the_pages_follow_the_topics(page, tmp_path, topics, prefix):
    with dashboard(tmp_path, topics.table + CONFIG.format(prefix=prefix)) as server:
        page.goto(server.url)
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator(".empty")).to_contain_text("driftline produce")

        odd = alert(MARKUP, monitor="errors", summary=MARKUP)
        topics.send("alerts", alert("a"), alert("b"), alert("a"), alert("c"), odd, alert("w", kind="warning"))
        topics.send("web", *[b"{}"] * 7)
        topics.send("dead-letters", MARKUP, headers=DeadLetter("web", "web[0]@3", "not a log line", b"").headers())
        topics.send("churn.loss", *({"time": iso(START + n), "loss": int(n % 4 == 0)} for n in range(2000)))
        revision = {"schema": 1, "id": "r", "model": "churn", "key": {}, "version": 2, "time": iso(START + 900)}
        revision |= {"alert": "b", "action": "reset", "metric": "accuracy", "score_before": 0.5}
        topics.send("revisions", *[revision | {"rebuilt_from": {"time": iso(START + 800), "examples": 100}}] * 2)

        expect(page.locator(".incident h2")).to_have_text([MARKUP, "3 keys changed together"])
        assert_painted(page.locator(".incident canvas").first, "line", "before", "after")
        page.get_by_label("Warnings").check()
        expect(page.locator(".incident")).to_have_count(3)
        page.get_by_label("Key", exact=True).fill("host=b")
        expect(page.locator(".incident h2")).to_have_text(["duration of b rose"])
        page.get_by_label("Monitor").select_option("errors")
        expect(page.locator(".empty")).to_contain_text("No alert matches")
        page.get_by_label("Key", exact=True).fill("")
        page.locator(".incident h2 a").click()
        expect(page.locator("h1")).to_have_text(MARKUP)
        page.go_back()
        expect(page.get_by_label("Monitor")).to_have_value("errors")
        assert_fits_a_phone(page)

        page.get_by_role("link", name="Pipeline").click()
        expect(page.locator(".tiles div").first).to_have_text("Lag, in records2,007")
        expect(page.locator("li code")).to_have_text(MARKUP)
        assert_fits_a_phone(page)
        assert page.locator("img").count() == 0

        page.get_by_role("link", name="Models").click()
        expect(page.locator(".tiles dd")).to_have_text(["75%", "75%", "1"])
        assert_painted(page.locator("canvas"), "line", "after")
        assert_fits_a_phone(page)
        page.get_by_role("link", name="reset").click()
        expect(page.locator("h1")).to_have_text("duration of b rose")

        server.terminate()
        assert server.wait(60) == 0
        expect(page.locator("#banner")).to_contain_text("The dashboard does not answer")


@pytest.mark.kafka
def test_the_api_is_bounded_and_outlasts_junk(page, tmp_path, topics, prefix):
    deep = json.dumps(alert("deep", key={"a": "@"})).replace('"@"', "[" * 400 + "]" * 400)
    junk = [b"\xff", None, b"[]", alert("new", schema=2), deep]
    odd = alert("odd", monitor="odd", onset={"time": 5}, detected={}, before=3, detail={"regions": [{}]})
    for name in ("alerts", "revisions", "churn.loss"):
        topics.send(name, *junk)
    with dashboard(tmp_path, topics.table + CONFIG.format(prefix=prefix)) as server:
        wait_for(lambda: api(server, "status")["skipped"]["count"] == 15, "the junk")
        topics.send("alerts", *(alert(f"h{n}", detail={}) for n in range(MOST_ALERTS)), odd)
        wait_for(lambda: request(server, "/api/alerts/odd").status == 200, "the last alert")
        latest = api(server, "alerts?monitor=latency&limit=1")
        assert latest == {"alerts": [alert(f"h{MOST_ALERTS - 1}", detail={})], "total": MOST_ALERTS - 1}
        assert [one["count"] for one in api(server, "incidents")["incidents"]] == [MOST_ALERTS - 1, 1]
        assert api(server, "models")["models"][0]["examples"] == 0
        assert [request(server, path).status for path in ("/api/alerts/h0", "/api/alerts?limit=x")] == [404, 400]
        page.goto(server.url)
        expect(page.locator(".incident h2")).to_have_text(["9,999 keys changed together", "duration of odd rose"])
        expect(page.locator(".failed")).to_have_count(1)


def test_with_kafka_away_it_starts_and_says_so_to_those_with_the_token(page, tmp_path):
    with dashboard(tmp_path, f'[kafka]\nbrokers = "127.0.0.1:{claim_port()}"', token="sésame") as server:
        assert request(server, "/healthz").status == 200
        for offered in ("", "Bearer wrong", "Basic !", "Basic eDp5"):
            assert request(server, "/api/status", Authorization=offered).status == 401
        right = {"Authorization": "Bearer sésame".encode(), "Host": "drift.example"}
        assert request(server, "/api/status", **right).status == 200
        page.goto(server.url.replace("//", "//anyone:s%C3%A9same@"))
        expect(page.locator("#banner")).to_contain_text("cannot reach Kafka at 127.0.0.1")
        assert "cannot reach Kafka" in server.said()
        server.terminate()
        assert server.wait(60) == 0


def test_without_a_token_it_answers_only_as_localhost(tmp_path):
    with dashboard(tmp_path, f'[kafka]\nbrokers = "127.0.0.1:{claim_port()}"') as server:
        hosts = {"localhost:9": 200, "[::1]": 200, "drift.example": 403, "127.0.0.1.drift.example": 403, "[": 403}
        assert {host: request(server, "/api/alerts", Host=host).status for host in hosts} == hosts
        assert "default-src 'none'" in request(server, "/").headers["Content-Security-Policy"]
        with socket.create_connection(("127.0.0.1", server.port)) as connection:
            connection.sendall(b"not http\r\n\r\n")
            assert b" 400 " in connection.recv(100)
        taken = driftline("dashboard", "--port", server.port, "--config", tmp_path / "driftline.toml", status=2)
        assert "Address already in use" in taken.stderr


def test_another_address_needs_a_token():
    result = driftline("dashboard", "--host", "0.0.0.0", env=os.environ | {"DRIFTLINE_TOKEN": " "}, status=2)
    assert "set DRIFTLINE_TOKEN" in result.stderr
