"""The wanted columns of a file, held compactly and read as numbers or times."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from ...tuning.errors import InputError
from ...tuning.models import Floats
from . import stamps
from .delimited import Row
from .layout import Column, words
from .numbers import choose_mark, is_number, marks_shown, parse_numbers
from .roles import find_quality
from .times import seconds_from_numbers, seconds_from_stamps
from .values import SECONDS, TrendOptions

_CELLS_AT_ONCE = 20_000
_BAD = re.compile(r"bad|uncertain|questionable|invalid|fail|timeout", re.IGNORECASE)


class Cells:
    """Keeps each column as a few long strings: a string for each cell costs five times more."""

    def __init__(
        self,
        rows: Iterator[Row],
        columns: Sequence[Column],
        wanted: Iterable[Column],
        options: TrendOptions,
        notes: list[str],
    ) -> None:
        self._columns, self._options, self._notes = columns, options, notes
        numeric = (column for column in columns if column.kind == "number")
        self._marks = marks_shown(cell for column in numeric for cell in column.sample[:50])
        self._pieces: dict[int, list[str]] = {
            kept.index: []
            for column in wanted
            for kept in (column, self._other_half(column), find_quality(columns, column))
            if kept
        }
        self.count = 0
        width = len(columns)
        while piece := list(islice(rows, _CELLS_AT_ONCE // width)):
            piece = [row if len(row) == width else _fit(row, width) for row in piece]
            self.count += len(piece)
            for index, pieces in self._pieces.items():
                pieces.append("\0".join([row[index] for row in piece]))

    def text(self, column: Column) -> Iterator[list[str]]:
        """The column's cells, a piece at a time."""
        return (piece.split("\0") for piece in self._pieces[column.index])

    def numbers(self, column: Column) -> Floats:
        mark = self._options.decimal or self._mark(column)
        values = np.concatenate([parse_numbers(cells, mark) for cells in self.text(column)])
        if quality := find_quality(self._columns, column):
            bad = [bool(_BAD.search(cell)) for cells in self.text(quality) for cell in cells]
            values[np.array(bad)] = np.nan
        return values

    def seconds(self, column: Column | None, groups: Iterable[np.ndarray] = ()) -> Floats:
        """Each row's time, or NaN where it has none.

        `groups` mask the rows of tags whose times each run through the record on their own.
        """
        options, notes = self._options, self._notes
        if column is None:
            step = (options.sample_time or 0) * SECONDS[options.time_unit or "s"]
            return np.asarray(np.arange(self.count) * step, dtype=float)
        values = self._stamps(column) if column.kind == "stamp" else self.numbers(column)[:, None]
        good = np.isfinite(values[:, 0])
        t = np.full(self.count, np.nan)
        if column.kind == "stamp":
            for rows in filter(np.any, [good & group for group in groups] or [good]):
                t[rows] = seconds_from_stamps(values[rows], options, notes)
        elif good.any():
            heading = words(f"{column.name} {column.unit}")
            t[good] = seconds_from_numbers(values[good, 0], heading, options, notes)
        filled = sum(len(cells) - cells.count("") for cells in self.text(column))
        if good.sum() <= filled / 2 or np.isnan(t).all():
            example = next((cell for cell in column.sample if cell), "")[:60]
            raise InputError(
                f"Cannot read {column.name!r} as times (it starts with {example!r}). "
                "Choose another column with --time, or give --sample-time."
            )
        return self._with_fraction(t, column)

    def _mark(self, column: Column) -> str:
        pieces = self._pieces[column.index]
        commas = [piece for piece in pieces if "," in piece]
        if not commas and self._marks != {","} and "." in self._marks:
            return "."
        telling = [*pieces[:: 1 + len(pieces) // 3], *commas[:1]]
        cells = [cell for piece in dict.fromkeys(telling) for cell in piece.split("\0")]
        return choose_mark(column.name, list(dict.fromkeys(cells)), self._marks, self._notes)

    def _other_half(self, column: Column) -> Column | None:
        """The column that may complete a time: its date, its clock or its fraction of a second."""
        near = self._columns[max(column.index - 1, 0) : column.index + 2]
        if column.kind == "stamp":
            for other in near:
                if other.kind == "stamp" and {_part(column), _part(other)} == {"date", "clock"}:
                    return other
        after = near[-1]
        whole = all(cell.isdigit() for cell in after.sample if cell)
        unnamed = not after.aliases or {"ms", "msec", "millitm", "usec"} & set(words(after.name))
        return after if after is not column and whole and unnamed else None

    def _stamps(self, column: Column) -> Floats:
        def read(part: Column) -> Floats:
            return np.concatenate([stamps.parse_stamps(cells) for cells in self.text(part)])

        other = self._other_half(column)
        if other is None or other.kind != "stamp":
            return read(column)
        date, clock = map(read, (column, other) if _part(column) == "date" else (other, column))
        # Some exports give the date only when it changes.
        dated = np.where(np.isfinite(date[:, 0]), np.arange(len(date)), 0)
        date = date[np.maximum.accumulate(dated)]
        date[:, [stamps.CLOCK, stamps.OFFSET]] = clock[:, [stamps.CLOCK, stamps.OFFSET]]
        date[np.isnan(clock[:, 0])] = np.nan
        return date

    def _with_fraction(self, t: Floats, column: Column) -> Floats:
        """Add the next column if it holds milli- or microseconds, which restart every second."""
        other = self._other_half(column)
        if other is None or other.kind != "number" or np.nanmax(t % 1) > 0:
            return t
        part = self.numbers(other)
        steps, moves = np.diff(t), np.diff(part) * np.sign(np.nansum(np.diff(t)))
        within, across = moves[steps == 0], moves[np.abs(steps) == 1]
        if len(within) < 5 or not len(across) or not 500 <= np.nanmax(part) < 1e6:
            return t
        if (within > 0).mean() < 0.98 or (across < 0).mean() < 0.8:
            return t
        self._notes.append(f"Took {other.name!r} as the time's fraction of a second.")
        return t + part / (1e3 if np.nanmax(part) < 1e3 else 1e6)


def _part(column: Column) -> str:
    fields = stamps.parse_stamps(column.sample)
    if (fields[:, stamps.FORM] >= stamps.CLOCK_ONLY).any():
        return "clock"
    return "both" if (fields[:, stamps.CLOCK] > 0).any() else "date"


def _fit(row: Row, width: int) -> Row:
    """Pad a short row. Blank one with numbers to spare, because its cells may have shifted."""
    if any(is_number(cell) for cell in row[width:] if cell):
        return [""] * width
    return row + [""] * (width - len(row))
