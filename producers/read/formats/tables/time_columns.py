"""Finds the column of a table that holds the time, or those of the date and the time of day."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise

from producers.read.formats.named import flattened
from producers.read.formats.tables.cells import is_missing, readings
from producers.read.results import Event, Unfit, quoted
from producers.read.time import names
from producers.read.time.field import TIME_OF_DAY, find_name, no_such_field
from producers.read.time.spellings import Clock, is_epoch, is_serial, looks_like_date


class NoSuchField(Unfit):
    pass


def find_time(
    cells: Mapping[str, Sequence[str]], named: str | None, headed: bool, notes: list[str]
) -> tuple[list[str], bool]:
    """The columns, and whether they hold a spreadsheet's count of days. What is a guess is added to `notes`."""
    values = {name: [cell.strip() for cell in column[:200] if not is_missing(cell)] for name, column in cells.items()}

    def mostly(name: str, test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(value)) for value in values[name]) > len(values[name])

    if named and (found := find_name(named, cells)) is None:
        raise NoSuchField(no_such_field(named, cells))
    likely = [found] if named and found else names.time_names(cells) if headed else list(cells)[: len(cells) > 1]
    unusual = names.unusual_time_names(cells) if headed and not named else []
    dates = [name for name in (*likely, *cells) if mostly(name, looks_like_date)]
    hours = [name for name in (*likely, *cells) if mostly(name, TIME_OF_DAY.fullmatch)]
    if dates and hours and ":" not in values[dates[0]][0] and (not named or likely[0] in (dates[0], hours[0])):
        return [dates[0], hours[0]], False
    is_moment = _is_epoch if headed else partial(names.is_recent_epoch, "")
    for name in (*likely, *(() if dates else unusual)):
        # Forty thousand of something called time may well be milliseconds, but those would not keep rising.
        sure = named or (name in likely and names.plain_name(name) not in ("time", "t", "dt"))
        if (
            headed
            and mostly(name, _is_serial)
            and (sure or _keeps_direction(values[name]) or _are_moments(values[name]))
        ):
            notes.append(f"the numbers in {quoted(name)} were read as a spreadsheet's dates")
            whole = all(value.isdigit() for value in values[name])
            fractions = [each for each in names.time_names(cells) if each != name and mostly(each, _is_fraction)]
            return [name, *(hours + fractions if whole else [])[:1]], True
        if name in likely and (named or name in dates or mostly(name, is_moment)):
            return [name], False
    if dates or not headed:
        return sorted(dates, key=lambda name: "end" in names.words_of(name))[:1], False
    unnamed = [name for name in cells if len(cells) > 1 and not names.suggests_other(name)]
    for name in (*unusual, *unnamed):
        if mostly(name, partial(names.is_recent_epoch, name)) and (name in unusual or _ticks(values[name])):
            notes.append(f"the time was taken from {quoted(name)}; if that is wrong, give --time")
            return [name], False
    return [], False


def running_clock(events: list[Event]) -> str | None:
    """Among a file's objects, a field of any name or depth that holds a time in each, and runs one way."""
    rows = list(map(flattened, events))
    for name in rows[0] if len(rows) >= 10 else ():
        cells = [str(row.get(name, "")) for row in rows]
        if names.suggests_other(name):
            continue
        if all(names.is_recent_epoch(name, cell) for cell in cells) and _ticks(cells):
            return name
        if all(map(Clock().read_iso, cells)) and cells[0] != cells[-1] and sorted(cells) in (cells, cells[::-1]):
            return name
    return None


def _numbers(cells: list[str]) -> list[float]:
    return [next(iter(found.values())) for cell in cells if (found := readings(cell))]


def _keeps_direction(cells: list[str]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(_numbers(cells)) if later != earlier]
    rising = sum(step > 0 for step in steps)
    return bool(steps) and min(rising, len(steps) - rising) <= len(steps) / 10


def _are_moments(cells: list[str]) -> bool:
    """Whether they have the many decimals of times of day, and lie within a few years."""
    numbers = _numbers(cells)
    return max(numbers) - min(numbers) < 1500 and 2 * sum(len(cell) > 9 for cell in cells) > len(cells)


def _ticks(cells: list[str]) -> bool:
    """Whether numbers of no telling name move like a clock: one way, and by less than a gauge of that size would."""
    numbers = _numbers(cells)
    steps = sorted(abs(earlier / later - 1) for earlier, later in pairwise(numbers) if 0 < later != earlier)
    return len(numbers) >= 10 and _keeps_direction(cells) and bool(steps) and steps[len(steps) // 2] < 1e-4


def _is_serial(cell: str) -> bool:
    return any(map(is_serial, readings(cell).values()))


def _is_fraction(cell: str) -> bool:
    return any(0 <= number < 1 for number in readings(cell).values())


def _is_epoch(cell: str) -> bool:
    return is_epoch(cell) or any(map(is_epoch, readings(cell).values()))
