"""Any supported file as a stream of rows of text, within the size limits."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from ...config.text import decode_text
from ...tuning.errors import InputError
from .delimited import Row, split_rows

MAX_BYTES = 256_000_000  # of a file, and of a workbook once unpacked
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
_LESS = "Export a shorter time or fewer tags."


def read_rows(
    path: Path, encoding: str | None, sheet: str | None, notes: list[str]
) -> Iterator[Row]:
    """The rows that hold anything. The content tells the kind of file, whatever its name says."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(data, sheet, notes)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or locked Excel workbook. Save it as plain xlsx or CSV.")
    elif path.suffix.lower() == ".mat" or (data[:6] == b"MATLAB" and data[126:128] in b"IMI"):
        rows = _matlab_rows(data)
    else:
        text = decode_text(data, encoding)
        _check_size(text.count("\n"), MAX_ROWS, "rows")
        rows = split_rows(text)
    return _filled(rows)


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    for count, row in enumerate(rows):
        if count > MAX_ROWS or len(row) > MAX_COLUMNS:
            _check_size(count, MAX_ROWS, "rows")
            _check_size(len(row), MAX_COLUMNS, "columns")
        if "".join(row).strip():
            yield row


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"The file is beyond the limit of {limit:,} {what}. {_LESS}")


def _read_bytes(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"Cannot read the file: {error.strerror}.") from None
    _check_size(len(data), MAX_BYTES, "bytes")
    return data


def _workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        _check_size(unpacked, MAX_BYTES, "bytes once unpacked")
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not need
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        chosen = _choose_sheet(book.worksheets, sheet)
        if sheet is None and len(book.worksheets) > 1:
            notes.append(f"Read the sheet {chosen.title!r}; --sheet chooses another.")
        for row in chosen.iter_rows():
            yield [_cell_text(cell) for cell in row]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its zip and XML readers through
        raise InputError("This is not a readable xlsx workbook. Save it again.") from error


def _choose_sheet(sheets: list[Any], wanted: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # exporters often state them wrongly
    if wanted is None:
        return max(sheets, key=lambda sheet: (sheet.sheet_state == "visible", _table_rows(sheet)))
    named = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    named |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if (key := wanted.strip().casefold()) not in named:
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(f"There is no sheet {wanted!r}. Give --sheet one of {titles}.")
    return named[key]


def _table_rows(sheet: Any) -> int:
    """How much a sheet's top looks like a table, as a cover sheet's does not."""
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return min(20, sum(len(row) - row.count(None) > 1 for row in rows))


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float) and cell.number_format.endswith(("0%", "0 %", "#%")):
        return f"{100 * value:.15g}"  # as the sheet shows it
    return str(value)


def _matlab_rows(data: bytes) -> Iterator[Row]:
    """Each numeric vector, and each column of a matrix, as a column named after it."""
    from scipy.io import loadmat, whosmat

    try:
        shapes = {
            name: shape
            for name, shape, kind in whosmat(io.BytesIO(data))
            if kind.startswith(("double", "single", "int", "uint", "logical"))
            and len(shape) == 2
            and max(shape) > 1
            and min(shape) > 0
        }
        _check_size(sum(8 * a * b for a, b in shapes.values()), MAX_BYTES, "bytes once unpacked")
        arrays = loadmat(io.BytesIO(data), variable_names=list(shapes))
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a damaged file
        raise InputError("Cannot read this MATLAB file. Save it with save(..., '-v7').") from error
    if not shapes:
        raise InputError("The MATLAB file holds no vectors. Save t, u and y as plain vectors.")
    length = max(max(shape) for shape in shapes.values())
    _check_size(length, MAX_ROWS, "rows")
    columns = {}
    for name, shape in shapes.items():
        if length in shape:
            vectors = arrays[name].T if shape[0] == length else arrays[name]
            for number, vector in enumerate(vectors, 1):
                columns[name if len(vectors) == 1 else f"{name}{number}"] = map(str, vector)
        elif name in ("t", "u", "y"):
            raise InputError(f"{name} has {max(shape)} values, not {length}. Save equal lengths.")
    yield list(columns)
    yield from map(list, zip_longest(*columns.values(), fillvalue=""))
