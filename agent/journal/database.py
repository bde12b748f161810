"""The journal's SQLite file: its format, and its errors in plain words."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...tuning.errors import InputError, Refusal

# Step n takes a file from format n to n + 1. A released step is never edited: add another.
_MIGRATIONS = (
    (
        """CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, target TEXT NOT NULL,
           kind TEXT NOT NULL, by TEXT NOT NULL, login TEXT NOT NULL, details TEXT NOT NULL)""",
        "CREATE INDEX events_by_target ON events (target, id)",
        "CREATE TABLE work (id TEXT PRIMARY KEY, data TEXT NOT NULL, aborted_by TEXT)",
        """CREATE TABLE proposals (id TEXT PRIMARY KEY, target TEXT NOT NULL, state TEXT NOT NULL,
           verdict TEXT NOT NULL, data TEXT NOT NULL)""",
        "CREATE TABLE recordings (id TEXT PRIMARY KEY, data TEXT NOT NULL)",
        "CREATE TABLE recorded (recording TEXT NOT NULL, rows TEXT NOT NULL)",
        "CREATE INDEX recorded_by_id ON recorded (recording)",
        "CREATE TABLE facts (topic TEXT, name TEXT, data TEXT NOT NULL, PRIMARY KEY (topic, name))",
    ),
)
FORMAT_VERSION = len(_MIGRATIONS)


class JournalError(Refusal):
    """The journal cannot be read or written, so nothing new may be done to the plant."""


class Database:
    """One connection. A `durable` commit is on disk when it returns."""

    def __init__(self, path: Path, *, durable: bool = True) -> None:
        self.path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, isolation_level=None, timeout=2.0)
            self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
            self._migrate()
        except (OSError, sqlite3.Error, JournalError) as error:
            raise InputError(
                f"Cannot open the journal {path}: {error.__cause__ or error}. Check that state_dir "
                "is a folder that you may write to, with free space, or restore it from a backup."
            ) from None

    def close(self) -> None:
        self._db.close()

    def query(self, sql: str, *values: object) -> list[sqlite3.Row]:
        try:
            return self._db.execute(sql, values).fetchall()
        except sqlite3.Error as error:
            raise JournalError(
                f"The journal {self.path} failed: {error}. Free disk space, or check the file."
            ) from error

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. One inside another is part of the outer. Never await inside."""
        if self._db.in_transaction:
            yield
            return
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.commit()
        finally:
            self._db.rollback()

    def commit(self) -> None:
        self.query("COMMIT")

    def _migrate(self) -> None:
        version = self.query("PRAGMA user_version")[0][0]
        if version > FORMAT_VERSION:
            raise InputError(
                f"The journal {self.path} has format {version}, and this Loopwright reads up to "
                f"{FORMAT_VERSION}. Upgrade Loopwright."
            )
        if version == FORMAT_VERSION:
            return
        self.query("PRAGMA journal_mode = WAL")
        with self.transaction():
            # Read again under the lock: another process may have got here first.
            for step in _MIGRATIONS[self.query("PRAGMA user_version")[0][0] :]:
                for statement in step:
                    self.query(statement)
            self.query(f"PRAGMA user_version = {FORMAT_VERSION}")
