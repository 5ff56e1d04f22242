import pytest

from tests.fuzz.targets import FOUND, TARGETS


@pytest.mark.parametrize("path", sorted(FOUND.iterdir()), ids=lambda path: path.name)
def test_what_the_fuzzer_found_gives_a_result_or_a_clear_error(path):
    TARGETS[path.name.partition(".")[0]](path.read_bytes())
