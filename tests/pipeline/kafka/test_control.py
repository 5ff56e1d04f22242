import pytest

from pipeline.kafka.control import Report, RouteReport, watermark_for

HOUR = 3600


def shards(*times, arrived=None):
    """Each is a shard's base and watermark."""
    plain = {"topic": "t", "source": "s", "shards": len(times), "tallies": {}, "resets": {}, "saved": 0}
    return [
        Report(shard=number, routes={"r": RouteReport(base=base, watermark=now)}, last_record=arrived, **plain)
        for number, (base, now) in enumerate(times)
    ]


@pytest.mark.parametrize(
    ("others", "arrived", "expected"),
    [
        ([(5, 9 * HOUR)], None, 9 * HOUR),
        ([(6 * HOUR, 7 * HOUR)], None, HOUR),
        ([(6 * HOUR, 7 * HOUR)], HOUR, HOUR),
        ([(6 * HOUR, 7 * HOUR), (0, HOUR + 9)], None, HOUR + 9),
        ([(6 * HOUR, 7 * HOUR)], 7 * HOUR + 2, 7 * HOUR),
        ([(6 * HOUR, 7 * HOUR), (6 * HOUR, 7 * HOUR - 1)], None, 7 * HOUR - 1),
    ],
    ids=["a survivor", "a wrong clock", "a wrong clock, live", "and a right one", "a newcomer, live", "a gap for all"],
)
def test_how_far_a_quiet_shard_follows_the_others(others, arrived, expected):
    reports = shards((0, HOUR), *others, arrived=arrived)
    assert watermark_for(reports[0].routes["r"], reports, "r") == expected
