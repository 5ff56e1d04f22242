import pytest

from detectors import create
from tests.detectors.streams import alarms, normal


@pytest.mark.parametrize("name", ["adwin", "cusum", "page_hinkley", "seqdrift1", "seqdrift2"])
@pytest.mark.parametrize(("scale", "offset"), [(0.01, 0), (1e-30, 0), (1e90, 0), (1, 1e12), (-3, 7)])
def test_scale_and_offset_do_not_matter(name, scale, offset):
    values = normal(1, (0, 50_000), (1, 3000))
    assert alarms(create(name), values * scale + offset) == alarms(create(name), values) != []
