"""The default monitors of a web log."""

import pytest

from tests.pipeline.engine.streams import Engine, group
from tests.pipeline.engine.traffic import SIZES, alerts_on, during, logged, minute, monitors, request, site, told, turns
from tests.support import json_lines


def outage(events, start=90, end=130):
    return during(events, start, end, lambda event: {"status": 503})


def scanner(start, end, **fields):
    count = 200 * (end - start)
    return [request(60 * start + 0.3 * n, "scanner", f"/junk{n}", agent=f"fake{n}", **fields) for n in range(count)]


def test_ordinary_traffic_and_one_visitors_troubles_are_quiet():
    unlucky = [request(6000 + n, "unlucky", status=(304, 500, 404)[n % 3], bytes=0) for n in range(600)]
    assert alerts_on(site() + unlucky) == []


def test_a_scanner_is_one_incident_that_names_it():
    alerts = alerts_on(site() + scanner(90, 110, status=500))
    assert told(alerts) == [("request-rate", False, "scanner"), ("request-rate", True, "scanner")]
    assert alerts[-1]["detail"]["recap"].startswith("scanner sent about 4,000 requests in 20 minutes")
    assert [minute(alert, "onset") for alert in turns(alerts)] == [90, 110]
    assert len(group(alerts)) == 1


def test_a_flood_with_a_long_tail_is_one_change_and_a_grave_one():
    flood = [request(3600 + n / 50, "scanner") for n in range(30_000)]
    alerts = alerts_on(site() + flood + scanner(70, 100))
    assert [minute(alert, "onset") for alert in turns(alerts)] == [60, 100]
    assert [incident.incident.to_json()["severity"] for incident in group(alerts)] == ["high"]


def test_an_outage_is_told_within_three_minutes_and_blames_nothing():
    alerts = alerts_on(outage(site()))
    began, ended = (alert for alert in turns(alerts) if alert["monitor"] == "error-share")
    assert 90 < minute(began) < 93
    assert minute(ended, "onset") == pytest.approx(130, abs=1)
    assert not any(alert["causes"] for alert in alerts)
    assert len(group(alerts)) == 1


def test_the_sentence_counts_different_visitors():
    events = during(site(), 90, 130, lambda event: {"status": 500} if event["route"] == "/shop" else {})
    alert = next(alert for alert in alerts_on(events) if alert["monitor"] == "error-share")
    seen = [event for event in events if minute(alert, "onset") - 1e-6 <= event["second"] / 60 <= minute(alert) + 1e-6]
    witnesses = len({event["client"] for event in seen if event["status"] == 500})
    assert alert["summary"].startswith(f"{witnesses} of {alert['detail']['visitors']} visitors got a server error")
    assert alert["detail"]["visitors"] == pytest.approx(len({event["client"] for event in seen}), abs=2)
    assert alert["causes"][0]["value"] == "/shop"


def test_a_restart_of_a_few_seconds_is_no_outage():
    assert alerts_on(outage(site(60, 200), 40, 40.1)) == []


def test_a_scanner_that_dilutes_the_errors_gives_no_all_clear():
    alerts = alerts_on(outage(site(), 90, 150) + scanner(100, 140))
    (ended,) = (alert for alert in alerts if alert["monitor"] == "error-share" and "returned" in alert["detail"])
    assert minute(ended) > 150


def test_a_fault_that_gets_worse_is_told_again():
    some = during(site(), 60, 180, lambda event: {"status": 500} if event["client"][-1] in "12" else {})
    mild, worse = (
        [a for a in alerts_on(each) if a["monitor"] == "error-share"] for each in (some, outage(some, 140, 180))
    )
    assert next((alert["phase"], round(minute(alert), -1)) for alert in worse if alert not in mild) == ("grew", 140)
    assert round(minute(worse[0]), -1) == 60
    assert {alert["episode"] for alert in worse} == {worse[0]["id"]}


@pytest.mark.parametrize(
    ("monitor", "fault"),
    [
        ("route-errors", {"status": 502}),
        ("route-missing", {"status": 404}),
        ("response-size", {"bytes": 30_000}),
        ("response-size", {"bytes": 0}),
        ("latency", {"duration": 1.5}),
    ],
)
def test_a_fault_of_one_route_is_named_among_junk(monitor, fault):
    events = during(site(), 90, 130, lambda event: fault if event["route"] == "/cart" else {})
    junk = [request(3 * n, f"bot{n % 50}", f"/junk{n % 3000}", status=404) for n in range(3600)]
    alerts = [alert for alert in alerts_on(events + junk) if alert["monitor"] != "error-share"]
    assert told(alerts) == [(monitor, False, "/cart"), (monitor, True, "/cart")]
    assert alerts[0]["detail"]["part"] == {"route": "/cart"}


def test_visitors_who_stop_coming_are_missed_within_three_minutes():
    alerts = alerts_on(during(site(100, 60), 60, 75, lambda event: None))
    assert min(map(minute, alerts)) <= 61
    assert {(monitor, cause) for monitor, _, cause in told(alerts)} == {("visitors", None), ("request-rate", None)}


@pytest.mark.parametrize("hidden", [{"client": "proxy"}, {"client": "proxy", "agent": None}])
def test_behind_a_proxy_an_outage_is_still_told(hidden):
    events = logged(event | hidden for event in outage(site()))
    engine = Engine(monitors(events))
    alerts = engine.process(events)
    assert engine.states["error-share"].keys.visits.held[0].behind_proxy
    assert 90 < minute(next(alert for alert in alerts if alert["monitor"] == "error-share")) < 97
    assert len(group(alerts)) == 1


@pytest.mark.parametrize(("end", "expected"), [(300, [("route-mix", False, "Crawler")]), (130, [])])
def test_a_change_of_mix_is_told_only_if_it_lasts(end, expected):
    crawled = {"route": "/help", "bytes": 5000, "agent": "Crawler"}
    events = during(site(300), 120, end, lambda event: crawled if event["client"][-1] < "7" else {})
    alerts = alerts_on(events)
    assert told(alert for alert in alerts if alert["monitor"] == "route-mix") == expected
    assert any(alert["monitor"] == "navigation" for alert in alerts) == bool(expected)


def test_a_busy_site_s_mix_is_judged_on_a_sample_of_its_visitors_whose_counts_stand_for_all():
    crawled = {"route": "/help", "agent": "Crawler"}
    visits = [request(n / 8, f"c{n}", list(SIZES)[n % 5]) for n in range(8 * 60 * 150)]
    events = logged(during(visits, 100, 150, lambda event: crawled if event["client"][-1] < "7" else {}))
    engine = Engine([each for each in monitors(events) if each.name == "route-mix"])
    [alert] = engine.process(events)
    assert engine.counts()["route-mix"]["values"] < len(events) / 5
    assert minute(alert, "onset") == pytest.approx(100, abs=1)
    assert alert["after"]["shares"]["/help"] == pytest.approx(0.8, abs=0.04)
    crawls = 0.7 * 8 * 60 * (minute(alert) - minute(alert, "onset"))
    assert (alert["causes"][0]["value"], alert["causes"][0]["count"]) == ("Crawler", pytest.approx(crawls, rel=0.1))


def test_sensitivity_moves_the_bar():
    burst = [request(6000 + n / 10, "eager") for n in range(1400)]
    counts = [
        len(turns(alerts_on(site() + burst[:size], level)))
        for size in (800, 1400)
        for level in ("low", "normal", "high")
    ]
    assert counts == [0, 0, 2, 0, 2, 2]


def test_a_small_real_site_has_few_incidents_and_its_errors_are_among_them(data):
    log = data / "traffic/site-d.log.xz"
    incidents = json_lines("scan", log, "--incidents", "--json", "--set", "min_change=20%")
    assert len(incidents) <= 11
    assert incidents[0]["started"].startswith("2026-01-07T00")
    assert "server error" in incidents[0]["summary"]
