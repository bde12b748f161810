"""Trend history on disk, bounded in age and in size.

It has its own SQLite file, so that it can never hold up the journal. Every call opens the file
afresh and blocks, and so belongs in a thread or in the worker.
"""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import structlog

from ...config.schema import Site
from ...tuning.errors import InputError, Refusal
from ...tuning.models import Floats

log = structlog.get_logger()

Rows: TypeAlias = Floats
"""One loop's samples. The columns are time (to a millisecond), PV, setpoint, output and manual."""

NO_ROWS: Rows = np.empty((0, 5))
FORMAT_VERSION = 1
_LAYOUT = f"""
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    BEGIN;
    CREATE TABLE chunks (loop TEXT NOT NULL, first REAL, last REAL, data BLOB NOT NULL);
    CREATE INDEX chunks_by_loop ON chunks (loop, last, first);
    CREATE INDEX chunks_by_age ON chunks (last);
    PRAGMA user_version = {FORMAT_VERSION};
    COMMIT;
"""
_BLOCK = 100_000  # rows that a long read holds at once
_PRUNED = 50  # chunks at a time


@dataclass(frozen=True)
class History:
    """`retention` is in seconds. Methods raise Refusal when the file fails."""

    path: Path
    retention: float
    most_bytes: int

    @classmethod
    def of(cls, site: Site) -> History:
        options, path = site.service, site.state_dir / "history.sqlite"
        return cls(path, options.retention, options.max_history_mb * 10**6)

    def prepare(self) -> None:
        """Make the file. A damaged one is set aside: trends must not keep the service down."""
        try:
            self._lay_out()
        except Refusal as error:
            code = getattr(error.__cause__, "sqlite_errorcode", 0)
            if code not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.error("history damaged", message=f"It was moved to {aside}, and starts afresh.")
            self._lay_out()

    def add(self, samples: Iterable[tuple[str, Rows]], now: float) -> None:
        """Store a chunk for each loop, and drop whatever is then beyond the limits."""
        # One at a time: each thread of a pool keeps the most memory that it has ever needed.
        chunks = (
            (loop, rows[:, 0].min(), rows[:, 0].max(), _packed(rows)) for loop, rows in samples
        )
        with self._open() as db:
            with db:
                db.execute("DELETE FROM chunks WHERE last < ?", (now - self.retention,))
                db.executemany("INSERT INTO chunks VALUES (?, ?, ?, ?)", chunks)
                oldest = f"SELECT rowid FROM chunks ORDER BY last LIMIT {_PRUNED}"
                while _bytes(db, "page_count") - _bytes(db, "freelist_count") > self.most_bytes:
                    if not db.execute(f"DELETE FROM chunks WHERE rowid IN ({oldest})").rowcount:
                        break
            if _bytes(db, "page_count") > self.most_bytes:
                db.executescript("PRAGMA incremental_vacuum")

    def read(
        self, loop: str, start: float, end: float, unsaved: Rows = NO_ROWS, most: int = _BLOCK
    ) -> Rows:
        """The last `most` rows from `start` to `end`, oldest first."""
        parts = [_between(unsaved, start, end)]
        for rows in self._blocks(loop, start, end, most):
            parts.append(rows)
            if sum(map(len, parts[1:])) >= most:
                break
        return _in_order(parts)[-most:]

    def outline(self, loop: str, start: float, end: float, unsaved: Rows, points: int) -> Rows:
        """At most `points` of the rows from `start` to `end`, however long that is."""
        blocks = self._blocks(loop, start, end, _BLOCK)
        parts = [thinned(rows, 5 * points) for rows in blocks]
        return thinned(_in_order([*parts, _between(unsaved, start, end)]), points)

    def _blocks(self, loop: str, start: float, end: float, size: int) -> Iterator[Rows]:
        """About `size` rows at a time, the newest block first."""
        sql = "SELECT first, last, data FROM chunks WHERE loop = ? AND last >= ? AND first <= ?"
        parts, count = [], 0
        with self._open() as db:
            for first, last, data in db.execute(sql + " ORDER BY last DESC", (loop, start, end)):
                rows = _unpacked(data)
                parts.append(rows if start <= first and last <= end else _between(rows, start, end))
                if (count := count + len(parts[-1])) >= size:
                    yield _in_order(parts)
                    parts, count = [], 0
        yield _in_order(parts)

    def _lay_out(self) -> None:
        with self._open() as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(
                    f"The trend history {self.path} has format {version}, and this Loopwright "
                    f"reads up to {FORMAT_VERSION}. Upgrade Loopwright, or delete that file."
                )
            if not version:
                db.executescript(_LAYOUT)
            db.execute("SELECT max(last) FROM chunks")

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path)) as db:
                yield db
        except (sqlite3.Error, zlib.error) as error:
            raise Refusal(
                f"The trend history {self.path} failed: {error}. Free disk space, or stop the "
                "service and delete that file."
            ) from error


def thinned(rows: Rows, points: int) -> Rows:
    """At most `points` rows: in each slice of time, the extremes of PV and output, and a gap."""
    if len(rows) <= points:
        return rows
    t, slices = rows[:, 0], max((points - 2) // 5, 1)
    within = np.minimum((t - t[0]) / (t[-1] - t[0]) * slices, slices - 1).astype(int)
    firsts = np.flatnonzero(np.diff(within, prepend=-1))
    kept = [np.array([0, len(rows) - 1])]
    for key in (rows[:, 1], -rows[:, 1], rows[:, 3], -rows[:, 3], np.isfinite(rows[:, 1])):
        kept.append(np.lexsort((key, within))[firsts])  # NaN sorts last
    return rows.take(np.unique(np.concatenate(kept)), axis=0)


def _between(rows: Rows, start: float, end: float) -> Rows:
    return rows[(rows[:, 0] >= start) & (rows[:, 0] <= end)]


def _in_order(parts: list[Rows]) -> Rows:
    """A row may come twice while it is being saved, and late if the wall clock was put back."""
    rows = np.concatenate([NO_ROWS, *parts])
    return rows.take(np.unique(rows[:, 0], return_index=True)[1], axis=0)


def _packed(rows: Rows) -> bytes:
    """Times as steps in milliseconds, and like bytes side by side, which deflate well."""
    columns = np.array(rows.T, dtype="<f8", order="C")
    columns[0] = np.diff(np.round(columns[0] * 1000), prepend=0)
    return zlib.compress(columns.view(np.uint8).reshape(5, -1, 8).transpose(0, 2, 1).tobytes(), 1)


def _unpacked(data: bytes) -> Rows:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(5, 8, -1)
    columns = planes.transpose(0, 2, 1).copy().view("<f8")[..., 0]
    columns[0] = np.cumsum(columns[0]) / 1000
    return columns.T


def _bytes(db: sqlite3.Connection, pages: str) -> int:
    sql = f"SELECT {pages} * page_size FROM pragma_{pages}, pragma_page_size"
    return int(db.execute(sql).fetchone()[0])
