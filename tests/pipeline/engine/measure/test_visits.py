from tests.pipeline.engine.traffic import alerts_on, during, site


def test_a_fault_that_comes_and_goes_is_not_called_usual():
    events = site(minutes=600)
    for start in range(240, 600, 45):
        events = during(events, start, start + 30, lambda event: {"bytes": 90_000} if event["route"] == "/shop" else {})
    began = [alert for alert in alerts_on(events) if alert["phase"] == "began"]
    assert len(began) > 1
    assert {(alert["detail"]["usual"], alert["detail"]["faulty"]) for alert in began} == {(20_000, 90_000)}
