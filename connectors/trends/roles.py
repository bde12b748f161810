"""Which column is the time, and which plays each role."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ...tuning.errors import InputError
from ...tuning.models import Floats
from .layout import TIME_WORDS, Column, fold, split_unit, words
from .numbers import parse_numbers
from .values import TrendOptions

# Surest first. "Output" is the controller's, unless another column has taken that role.
_HINTS = {
    "setpoint": ("sp sv setpoint sollwert", "set ref reference"),
    "mode": ("mode", "auto"),
    "input": ("op co mv u", "input", "out output cv valve command heater"),
    "output": ("pv y istwert", "measurement measured process", "output"),
}
_NOT_SIGNALS = {"quality", "status", "max", "min", "limit", "high", "low", "alarm"}
_TAG_WORDS = {"tag", "tagname", "name", "item", "variable", "point", "signal", "channel", "sensor"}


def assign(
    columns: Sequence[Column],
    wanted: Mapping[str, str | None],
    optional: Collection[str],
    notes: list[str],
) -> dict[str, Column]:
    """The column of each role: the one asked for, or else the only one that its name suggests."""
    chosen = {role: find(columns, name, role) for role, name in wanted.items() if name is not None}
    for role in (role for role in _HINTS if role in wanted and role not in chosen):
        free = [c for c in columns if c not in chosen.values() and not _named_time(c)]
        if column := _guess(free, role):
            chosen[role] = column
            notes.append(f"Took {column.name!r} as the {role}.")
    for role in wanted:
        if role not in chosen and role not in optional:
            raise InputError(f"Cannot tell which column is the {role}. {_choices(columns, role)}")
    for role, column in chosen.items():
        if twin := next((r for r in chosen if r != role and chosen[r] is column), None):
            raise InputError(f"{column.name!r} cannot be both the {role} and the {twin}.")
    return {role: chosen[role] for role in wanted if role in chosen}


def find(columns: Sequence[Column], name: str, role: str) -> Column:
    """The column with this name, in any case and with or without its unit, or this number."""
    key = fold(name)
    for found in (
        [c for c in columns if c.name == name],
        [c for c in columns if key == str(c.index + 1)],
        [c for c in columns if fold(c.name) == key],
        [c for c in columns if key in map(fold, c.aliases)],
        [c for c in columns if key in (fold(split_unit(c.name)[0]), fold(f"{c.name} ({c.unit})"))],
    ):
        if len(found) == 1 or (found and role == "time"):
            return found[0]
        if found:
            numbers = " and ".join(str(column.index + 1) for column in found)
            raise InputError(f"Columns {numbers} are called {name!r}. Give {_flag(role)} a number.")
    hint = "" if name.isascii() else " If the names look garbled, give --encoding."
    raise InputError(f"There is no column {name!r}. {_choices(columns, role)}{hint}")


def find_clocks(columns: Sequence[Column], options: TrendOptions, notes: list[str]) -> list[Column]:
    """The time column; or several where each tag has its own; or none with a sample time."""
    if options.sample_time is not None:
        return []
    stamped = [c for c in columns if c.kind == "stamp"]
    clocks = stamped or [c for c in columns if _named_time(c) and _runs_one_way(c)]
    # A date beside a time is one clock.
    clocks = [c for c in clocks if not any(c.index == other.index + 1 for other in clocks)]
    strides = {b.index - a.index for a, b in pairwise(clocks)}
    each = (len(strides) == 1 or bool(strides and stamped)) and clocks[-1] is not columns[-1]
    if options.time is not None:
        asked = find(columns, options.time, "time")
        return clocks if each and asked in clocks else [asked]
    if each:
        notes.append("Each tag has its own time column.")
        return clocks
    first = columns[0]
    if not clocks and not first.aliases and len(columns) > 2 and _runs_one_way(first):
        clocks = [first]
    if not clocks:
        raise InputError(
            f"Cannot tell which column is the time. {_choices(columns, 'time')} "
            "If there is none, give --sample-time."
        )
    notes.append(f"Took {clocks[0].name!r} as the time.")
    return clocks[:1]


def find_long(columns: Sequence[Column], clocks: list[Column]) -> tuple[Column, Column] | None:
    """The tag and value columns, if this table has a row for each reading of each tag."""
    texts = [c for c in columns if c.kind == "text"]
    numbers = [c for c in columns if c.kind == "number" and c not in clocks]
    tags = [c for c in texts if not _TAG_WORDS.isdisjoint(words(c.name))]
    values = [c for c in numbers if not {"value", "val", "wert"}.isdisjoint(words(c.name))]
    if len(clocks) != 1 or not texts:
        return None
    if tags and len(values) == 1:
        return tags[0], values[0]
    if len(numbers) == 1 and (tags or values or not texts[0].aliases):
        return (tags or texts)[0], numbers[0]
    return None


def find_quality(columns: Sequence[Column], value: Column) -> Column | None:
    """The column that says whether each of `value`'s cells is good."""
    after = columns[value.index + 1 : value.index + 2]
    return next((c for c in after if {"quality", "status"} & set(words(c.name))), None)


def _guess(free: list[Column], role: str) -> Column | None:
    headings = {
        column: [words(split_unit(heading)[0]) for heading in (column.name, *column.aliases)]
        for column in free
        if column.kind != "stamp" and _NOT_SIGNALS.isdisjoint(words(split_unit(column.name)[0]))
    }
    for hints in (set(rank.split()) for rank in _HINTS[role]):
        for part in (slice(-1, None), slice(None)):  # TIC1.PV is surer than PV_filtered
            found = [c for c in headings if any(hints & set(name[part]) for name in headings[c])]
            if found:
                return found[0] if len(found) == 1 else None
    return None


def _named_time(column: Column) -> bool:
    names = words(split_unit(column.name)[0])
    if names == ["t"]:  # T and T1 are temperatures as often as not
        return column.index == 0 or split_unit(column.name)[0] == "t"
    return bool((TIME_WORDS - {"t"}).intersection(names))


def _runs_one_way(column: Column) -> bool:
    return any(_steady(parse_numbers(column.sample, mark)) for mark in ".,")


def _steady(values: Floats) -> bool:
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    moving = int(np.count_nonzero(steps))
    return moving > len(steps) / 10 and math.isclose(abs(steps.sum()), moving, rel_tol=0.2)


def _flag(role: str) -> str:
    return "--" + role.rstrip("0123456789")


def _choices(columns: Sequence[Column], role: str) -> str:
    listed = ", ".join(f"{column.index + 1} {column.name[:60]!r}" for column in columns[:30])
    more = f" and {len(columns) - 30} more" if len(columns) > 30 else ""
    return f"Give {_flag(role)} a name or a number from: {listed}{more}."
