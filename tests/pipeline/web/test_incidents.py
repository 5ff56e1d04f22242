from pipeline.web.incidents import brief, group
from tests.pipeline.notify.support import alert


def grouped(*alerts):
    return [[one["id"] for one in incident["alerts"]] for incident in group(map(brief, alerts))]


def test_keys_that_change_together_are_one_incident_however_slow_some_are():
    slow, later = alert("slow", at=200, delay=900), alert("later", at=3600)
    assert grouped(later, slow, alert("b", at=30), alert("a")) == [["later"], ["a", "b", "slow"]]


def test_other_monitors_kinds_and_a_keys_second_change_stand_apart():
    others = alert("m", monitor="other"), alert("w", kind="warning"), alert("again", at=30, key={"host": "a"})
    assert sorted(grouped(alert("a"), *others)) == [["a"], ["again"], ["m"], ["w"]]


def test_a_steady_trickle_does_not_chain_into_one_incident():
    incidents = grouped(*(alert(f"k{n}", at=50 * n) for n in range(100)))
    assert max(map(len, incidents)) == 2


def test_without_times_positions_decide():
    def untimed(name, onset):
        return alert(name, onset={"index": onset, "time": None}, detected={"index": onset + 20, "time": None})

    assert grouped(untimed("a", 100), untimed("b", 110), untimed("c", 200)) == [["c"], ["a", "b"]]
