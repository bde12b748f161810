"""Reading a trend, or a table of text, from a file."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...tuning.errors import InputError
from ...tuning.models import Floats
from .align import Series, held, in_order, merge
from .cells import Cells
from .delimited import Row
from .layout import Column, find_header, find_layout, fold, split_unit
from .roles import assign, find_clocks, find_long
from .sources import read_rows
from .values import Table, Trend, TrendOptions

MAX_TABLE_ROWS = 100_000
_DEFAULTS = TrendOptions()
_HEAD = 400  # the rows from which the layout is judged


def read_trend(
    path: str | Path,
    columns: Mapping[str, str | None],
    options: TrendOptions = _DEFAULTS,
    *,
    optional: Collection[str] = (),
) -> Trend:
    """Read the signals that `columns` asks for.

    `columns` maps each role to a column's name, to its number from 1, or to None to have it
    guessed. Only "input" (the controller's output), "output" (PV), "setpoint" and "mode" can be
    guessed. A role in `optional` is left out when no column suggests itself. Modes given as words
    become 0 for manual and 1 for automatic or cascade.
    """
    notes: list[str] = []
    with _naming(path):
        rows = read_rows(Path(path), options.encoding, options.sheet, notes)
        head = list(islice(rows, _HEAD))
        start, found = find_layout(head)
        rows = chain(head[start:], rows)
        clocks = find_clocks(found, options, notes)
        if long := find_long(found, clocks):
            cells = Cells(rows, found, [*clocks, *long], options, notes)
            tags, codes = _tags(cells, long[0])
            chosen = assign(tags, columns, optional, notes)
            picks = {role: codes == tag.index for role, tag in chosen.items()}
            t, values = cells.seconds(clocks[0], picks.values()), cells.numbers(long[1])
            series = {role: (t[pick], values[pick]) for role, pick in picks.items()}
        else:
            chosen = assign(found, columns, optional, notes)
            cells = Cells(rows, found, [*clocks, *chosen.values()], options, notes)
            series = _wide(cells, chosen, clocks)
        needed = {role for role in chosen if role not in optional or columns[role] is not None}
        return _assemble(series, chosen, needed, notes)


def read_table(path: str | Path, *, encoding: str | None = None, sheet: str | None = None) -> Table:
    """Read a spreadsheet as text, without its title and its empty rows and columns."""
    with _naming(path):
        source = islice(read_rows(Path(path), encoding, sheet, []), MAX_TABLE_ROWS + 1)
        rows: list[Row] = [[cell.strip() for cell in row] for row in source]
        if not rows:
            raise InputError("The file is empty.")
        if len(rows) > MAX_TABLE_ROWS:
            raise InputError(f"The table is beyond the limit of {MAX_TABLE_ROWS:,} rows.")
        rows = rows[find_header(rows[:30]) :]
        used = sorted({index for row in rows for index, cell in enumerate(row) if cell})
        header, *body = (tuple(row[k] if k < len(row) else "" for k in used) for row in rows)
        return Table(header, tuple(row for row in body if row != header))


@contextmanager
def _naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _tags(cells: Cells, column: Column) -> tuple[list[Column], np.ndarray]:
    """A long table's tags, as if each were a column, and the number of each row's tag."""
    spellings: dict[str, int] = {}
    rows = [spellings.setdefault(c, len(spellings)) for piece in cells.text(column) for c in piece]
    tags: dict[str, Column] = {}
    for name in map(str.strip, spellings):
        tags.setdefault(fold(name), Column(len(tags), name, split_unit(name)[1]))
    numbers = np.array([tags[fold(name)].index for name in spellings])
    return list(tags.values()), numbers[rows]


def _wide(cells: Cells, chosen: Mapping[str, Column], clocks: list[Column]) -> dict[str, Series]:
    """Each role's values with the times of the nearest time column on its left."""
    times, series = {}, {}
    for role, column in chosen.items():
        if column in clocks:
            raise InputError(f"{column.name!r} cannot be both the time and the {role}.")
        before = [clock for clock in clocks if clock.index < column.index] or clocks
        clock = before[-1] if before else None
        if clock not in times:
            times[clock] = cells.seconds(clock)
        series[role] = times[clock], cells.numbers(column)
    return series


def _beyond(t: Floats, values: Floats) -> np.ndarray:
    """The empty rows under a tag that ends before the others do."""
    return np.logical_and.accumulate((np.isnan(t) & np.isnan(values))[::-1])[::-1]


def _assemble(
    series: Mapping[str, Series], chosen: Mapping[str, Column], needed: set[str], notes: list[str]
) -> Trend:
    ordered = {}
    for role, (t, values) in series.items():
        name = chosen[role].name
        if untimed := np.count_nonzero(np.isnan(t) & ~_beyond(t, values)):
            notes.append(f"Dropped {untimed} row(s) with no readable time or with too many cells.")
        t, values = in_order(t, values, notes)
        bad = np.count_nonzero(np.isnan(values))
        if bad == len(values) and role in needed:
            raise InputError(f"{name!r} holds no numbers. Check the {role} column and --decimal.")
        if bad:
            notes.append(f"{bad} of {len(values)} cells in {name!r} are empty or bad.")
        if bad < len(values):
            ordered[role] = t, values
    if not ordered:
        raise InputError("None of the wanted columns is in the file.")
    t, signals = merge(ordered)
    if t[-1] == t[0]:
        raise InputError("The time never advances. Check --time, or give --sample-time.")
    for role in signals:
        sparse_mode = role == "mode" and len(t) > len(ordered[role][0])
        if role.startswith(("input", "setpoint")) or sparse_mode:
            signals[role] = held(signals[role])
    return Trend(
        np.round(t - t[0], 6 if abs(t[0]) > 1e8 else 12),  # the digits that a date's seconds keep
        signals,
        {role: split_unit(chosen[role].name)[0] for role in signals},
        {role: chosen[role].unit for role in signals},
        tuple(dict.fromkeys(notes)),
    )
