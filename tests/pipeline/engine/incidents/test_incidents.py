import weakref

import pytest

from pipeline.engine.incidents import Incidents
from pipeline.engine.records import Alert
from producers.times import iso
from tests.pipeline.engine.streams import group
from tests.pipeline.notify.support import START, alert

HOUR = 3600


def blames(field, value, after=100):
    return [{"field": field, "value": value, "share": 0.9, "before": 0, "after": after}]


def site(name, monitor, *causes, **fields):
    return alert(name, monitor=monitor, key={}, causes=blames(*causes) if causes else [], summary=name, **fields)


def route(name, **fields):
    return site(name, "route-errors", "route", name, detail={"part": {"route": name}}, **fields)


def back(change, at, recap=None, **fields):
    detail = {"returned": True, "part": change["detail"].get("part"), "recap": recap}
    return alert(f"{change['id']}-back", at=at, monitor=change["monitor"], key=change["key"], detail=detail, **fields)


def grouped(*alerts):
    return [incident.alerts for incident in group(alerts)]


def test_keys_and_monitors_that_change_together_are_one_incident_however_slow_some_are():
    slow, later = alert("slow", at=200, delay=900, monitor="other"), alert("later", at=HOUR)
    assert grouped(alert("a"), alert("b", at=30), slow, later) == [["a", "b", "slow"], ["later"]]


def test_a_steady_trickle_does_not_chain_into_one_incident():
    assert max(map(len, grouped(*(alert(f"k{n}", at=50 * n) for n in range(100))))) == 2


def test_without_times_positions_decide():
    def untimed(name, onset):
        return alert(name, onset={"index": onset, "time": None}, detected={"index": onset + 20, "time": None})

    assert grouped(untimed("a", 100), untimed("b", 110), untimed("c", 200)) == [["a", "b"], ["c"]]


def test_warnings_stand_apart_from_changes():
    assert grouped(alert("a"), alert("w", kind="warning"), alert("b")) == [["a", "b"], ["w"]]


def test_a_client_and_an_agent_are_different_actors_unless_one_alert_names_both():
    flood, crawl = site("flood", "rate", "client", "x"), site("crawl", "mix", "agent", "bot", at=30)
    assert grouped(flood, crawl) == [["flood"], ["crawl"]]
    assert grouped(flood | {"causes": flood["causes"] + crawl["causes"]}, crawl) == [["flood", "crawl"]]


@pytest.mark.parametrize(("delay", "incidents"), [(HOUR, 1), (48 * HOUR, 2)])
def test_a_fault_that_is_found_days_later_does_not_reopen_a_flood_that_began_with_it(delay, incidents):
    flood = site("flood", "rate", "client", "x")
    assert len(grouped(flood, back(flood, 1800), route("/rare", at=60, delay=delay))) == incidents


def test_a_scanner_that_pauses_is_one_incident_told_by_its_largest_burst():
    first, again = site("surge", "rate", "client", "x"), site("again", "rate", "client", "x", at=2 * HOUR)
    errors = site("20% got a server error", "errors", at=2 * HOUR + 10, severity="high", detector="sprt")
    ends = back(first, 600, "x sent 900"), back(again, 3 * HOUR, "x sent 46,287", causes=blames("client", "x", 770))
    incident, next_day = group([first, ends[0], again, errors, ends[1], first | site("new", "rate", at=30 * HOUR)])
    assert incident.incident.to_json() == {
        "schema": 1,
        "id": "surge",
        "sources": [],
        "raised": iso(START + 20),
        "settled": False,
        "started": iso(START),
        "detected": iso(START + 20),
        "ended": iso(START + 3 * HOUR),
        "updated": iso(START + 3 * HOUR + 20),
        "severity": "high",
        "summary": "x sent 46,287, the worst of 2 episodes; 20% got a server error",
        "causes": [blames("client", "x", 770)[0] | {"since": iso(START + 2 * HOUR), "until": iso(START + 3 * HOUR)}],
        "monitors": ["rate", "errors"],
        "count": 5,
        "alerts": ["surge", "surge-back", "again", "20% got a server error", "again-back"],
    }
    assert next_day.alerts == ["new"]


def test_different_culprits_in_one_field_stand_apart():
    alerts = site("x", "rate", "client", "x"), site("y", "errors", "client", "y"), route("/cart", at=-5)
    assert grouped(*alerts) == [["x", "/cart"], ["y"]]


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_general_change_blames_no_route_whichever_is_told_first(place):
    alerts = [route("/a"), route("/b")]
    alerts.insert(place, site("the site fails", "errors"))
    (incident,) = group(alerts)
    assert (incident.id, incident.count) == (alerts[0]["id"], 3)
    assert (incident.causes, incident.summary) == ([], "the site fails")


def test_a_general_fault_takes_in_routes_that_it_reaches_later_but_no_other_fault():
    def later(name, subject, at):
        return route(name, at=at) | {"detail": {"subject": subject, "part": {"route": name}}}

    outage = site("outage", "errors", detail={"subject": "5xx"})
    alerts = outage, later("/a", "5xx", 900), later("/b", "bytes", 1800), back(outage, 2000), later("/c", "5xx", 9000)
    assert grouped(*alerts[:3]) == [["outage", "/a"], ["/b"]]
    assert grouped(outage, *alerts[3:]) == [["outage", "outage-back"], ["/c"]]


def test_the_route_that_the_site_blames_speaks_first_at_the_sites_severity():
    def failing(name, visitors, **detail):
        detail |= {"witnesses": 20, "visitors": visitors, "describe": "failed", "end_follows": True}
        return site(name, name, "route", "/a", episode=name, phase="began", detail=detail)

    (incident,) = group([failing("site", 60) | {"severity": "high"}, failing("route", 21, part={"route": "/a"})])
    assert incident.sentences == [
        "20 of 21 visitors failed on /a (usually none)",
        "overall, 20 of 60 visitors failed (usually none)",
    ]
    assert incident.severity == "high"


def test_a_general_effect_does_not_excuse_the_client_that_caused_it():
    (incident,) = group([site("errors", "errors"), site("surge", "rate", "client", "x")])
    assert [cause.culprit for cause in incident.causes] == [("client", "x")]


def test_it_ends_only_when_every_series_is_back_and_reopens_if_one_flaps():
    incidents, a, b = Incidents(), alert("a"), alert("b")
    steps = a, b, back(a, 100), back(b, 200), alert("flap", key=a["key"], at=HOUR)
    changed = [(one.id, one.ended) for step in steps for one in incidents.add(Alert.from_json(step))]
    assert changed == [("a", None)] * 3 + [("a", START + 200), ("a", None)]


def test_a_change_that_never_returns_swallows_nothing_and_stops_burning():
    assert [group([alert("a")])[0].state(START + hours * HOUR) for hours in (1, 13)] == ["open", "lasting"]
    first, later = group([alert("a"), alert("further", key={"host": "a"}, at=2 * HOUR)])
    assert (first.state(START + 3 * HOUR), first.ended) == ("settled", START + 2 * HOUR)
    assert later.alerts == ["further"]


def test_a_recap_alone_opens_nothing():
    assert grouped(back(alert("a"), 100, "it is over")) == []
    assert grouped(back(alert("a"), 100)) == [["a-back"]]


def test_agreement_raises_severity():
    def severity(*alerts):
        return group(one | {"severity": "low"} for one in alerts)[0].severity

    assert severity(alert("a"), alert("b", monitor="m")) == "low"
    assert severity(*(alert(name, monitor=name) for name in "abc")) == "medium"
    assert severity(*map(alert, "abcde")) == "medium"
    assert group(map(alert, "abcde"))[0].summary == "host=a and 4 more: duration of a rose"


@pytest.mark.parametrize("junk", [None, 7, "x", [None, {"field": 1}], {"part": 1, "series": {"index": [], "time": 1}}])
def test_junk_in_optional_fields_is_passed_over(junk):
    fields = dict.fromkeys(["causes", "severity", "detail", "direction", "detector"], junk)
    (incident,) = group([alert("a", onset={"time": junk, "index": junk}, **fields)])
    assert incident.incident.to_json()["severity"] == "medium"


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr("pipeline.engine.incidents.grouping._MOST_SERIES", 100)
    monkeypatch.setattr("pipeline.engine.incidents.grouping._MOST_CULPRITS", 100)
    incidents, alive = Incidents(), weakref.WeakSet()
    for n in range(500):
        alive.update(incidents.add(Alert.from_json(alert(str(n), causes=blames("client", n)))))
    assert len(alive) == 100
