import gzip
import json
import shutil
import time

import pytest

from producers.errors import InputError
from producers.read import Reader, ReadOptions
from producers.read.io import follow as follow_module
from producers.read.io.receipts import Receipts


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(follow_module, "IDLE_SECONDS", 0)


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "app.log"
    path.touch()
    return path


def write(path, *values):
    with path.open("a") as file:
        file.writelines(f'{{"n": {value}}}\n' for value in values)


def rotate(path, suffix=".1"):
    rotated = path.rename(f"{path}{suffix}")
    path.touch()
    return rotated


class Following:
    def __init__(self, *paths):
        store = paths[0].parent / "state" / "positions"
        self.reader = Reader(list(map(str, paths)), ReadOptions(), follow=True, positions=store)
        self.batches = iter(self.reader)

    def news(self):
        """The values that come before a run of empty batches."""
        values, idle = [], 0
        while idle < 12:
            batch = next(self.batches)
            assert not batch.refusals
            values += [event["n"] for event in batch.events]
            idle = 0 if batch.events else idle + 1
        return values

    def stop(self):
        self.reader.commit()
        self.batches.close()


def delivered(*paths):
    """What one run of a follower reads."""
    following = Following(*paths)
    values = following.news()
    following.stop()
    return values


def test_a_half_written_line_waits_for_its_end(log):
    following = Following(log)
    assert following.news() == []
    log.write_text('{"n": 1}\n{"n": 2')
    assert following.news() == [1]
    with log.open("a") as file:
        file.write("3}\n")
    assert following.news() == [23]


def test_a_rotated_file_is_read_for_as_long_as_it_is_written(log, monkeypatch):
    following = Following(log)
    write(log, 1)
    assert following.news() == [1]
    write(log, 2)
    old = rotate(log)
    write(log, 3)
    assert following.news() == [2, 3]
    with old.open("a") as file:
        file.write('{"n": 4}\n{"n": 5}')
    assert following.news() == [4]
    monkeypatch.setattr(follow_module, "_QUIET_SECONDS", 0)
    assert following.news() == [5]
    old.rename(f"{log}.2")
    rotate(log)
    write(log, 6)
    assert following.news() == [6]


def test_a_rotated_file_is_still_read_after_an_hour_of_quiet(log, monkeypatch):
    following = Following(log)
    write(log, 1)
    assert following.news() == [1]
    old = rotate(log)
    write(log, 2)
    later = time.time() + 3600
    monkeypatch.setattr(follow_module.time, "time", lambda: later)
    assert following.news() == [2]
    write(old, 3)
    assert following.news() == [3]


@pytest.mark.parametrize("rotated", [False, True])
def test_a_follower_starts_after_what_was_sent_once(log, rotated):
    write(log.with_name("app.log.2"), 0)
    write(log, 1, 2)
    reader = Reader([str(log)], ReadOptions())
    list(reader)
    Receipts(log.with_name("sent")).add(reader.lines)
    write(log, 3)
    if rotated:
        rotate(log)
    write(log, 4)
    Receipts(log.with_name("sent")).hand_over([str(log)], log.parent / "state" / "positions")
    assert delivered(log) == [3, 4]


@pytest.mark.parametrize("after", [[], [7], [7, 8, 9, 10]])
def test_truncation_starts_again_and_the_copy_gives_the_rest(log, after):
    following = Following(log)
    write(log, 1, 2)
    assert following.news() == [1, 2]
    write(log, 3)
    shutil.copy(log, f"{log}.1")
    log.write_text("")
    write(log, *after)
    assert following.news() == [3, *after]


def test_a_copy_of_lines_that_were_never_seen_comes_first(log):
    following = Following(log)
    assert following.news() == []
    write(log.with_name("app.log.1"), 1)
    write(log, 2)
    assert following.news() == [1, 2]


def test_truncation_under_a_writer_leaves_a_hole(log):
    following = Following(log)
    write(log, 1)
    assert following.news() == [1]
    log.write_bytes(bytes(9) + b'{"n": 2}\n')
    assert following.news() == [2]


def test_a_restart_carries_on_from_the_last_commit(log):
    write(log, 1, 2)
    assert delivered(log) == [1, 2]
    write(log, 3)
    assert Following(log).news() == [3]
    write(log, 4)
    assert delivered(log) == [3, 4]
    assert delivered(log) == []


def test_a_restart_after_rotations_and_compression_loses_and_repeats_nothing(log):
    write(log.with_name("app.log.9"), -1)
    write(log, 1)
    assert delivered(log) == [1]
    write(log, 2)
    log.with_name("app.log.3.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()
    for value, suffix in ((3, ".2"), (4, ".1")):
        write(log, value)
        rotate(log, suffix)
    write(log, 5)
    assert delivered(log) == [2, 3, 4, 5]
    write(log, 6)
    assert delivered(log) == [6]


def test_a_restart_after_an_empty_log_was_filled_and_rotated(log):
    assert delivered(log) == []
    write(log, 1)
    rotate(log, "-20260304")
    assert delivered(log) == [1]


@pytest.mark.parametrize("alike", [0, 1000], ids=["another start", "the same start"])
@pytest.mark.parametrize("copied", [False, True])
def test_a_log_that_was_truncated_and_regrew_during_a_pause_is_read_from_its_start(log, alike, copied):
    write(log, *[0] * alike, 1, 2)
    delivered(log)
    write(log, 3)
    if copied:
        shutil.copy(log, f"{log}.1")
    log.write_text("")
    write(log, *[0] * alike, 4, 5, 6, 7)
    assert delivered(log) == [*[3] * copied, *[0] * alike, 4, 5, 6, 7]
    write(log, 8)
    assert delivered(log) == [8]


def test_a_restart_knows_the_header(log):
    log.write_text('note,n\na,1\n"b\n')
    assert delivered(log) == [1]
    with log.open("a") as file:
        file.write('c",2\n')
    assert delivered(log) == [2]


def test_rotations_named_with_their_log_are_read_once(log):
    old = log.with_name("app.log.1")
    write(old, 1)
    write(log, 2)
    following = Following(log, old)
    assert following.news() == [1, 2]
    old.rename(f"{log}.2")
    rotate(log)
    write(log, 3)
    assert following.news() == [3]
    following.stop()
    assert delivered(log, old) == []


def test_a_missing_file_is_an_error_at_first(log):
    with pytest.raises(InputError, match="no such file"):
        delivered(log.with_name("other.log"))


@pytest.mark.parametrize(("stored", "cause"), [(json.dumps({"version": 3}), "newer Driftline"), ("{", "damaged")])
def test_positions_that_cannot_be_used(log, stored, cause):
    delivered(log)
    (log.parent / "state" / "positions").write_text(stored)
    with pytest.raises(InputError, match=cause):
        delivered(log)
