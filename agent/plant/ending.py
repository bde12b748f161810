"""Ending a piece of work: the plant put right, and the journal told."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import structlog

from ...tuning.errors import NeedsPerson
from ..journal import JournalError
from .door import Door
from .restore import restore

log = structlog.get_logger()


async def finish(door: Door, patience: float, cause: str = "") -> list[str]:
    """Restore. If that needs a person, the work stays open, so that every command says so."""
    work, journal = door.work, door.journal
    try:
        return await restore(door, patience)
    except NeedsPerson as error:
        message = f"{cause} {error}".strip()
        log.error("needs a person", target=work.target, message=message)
        with suppress(JournalError), journal.transaction():
            if not work.alarmed:
                journal.note(work.target, "needs a person", work=work.id, message=message)
            work.alarmed = True
            journal.save_work(work)
        raise NeedsPerson(message) from None


def close(door: Door, note: Callable[[], None]) -> None:
    """Forget the way back, in one commit with the `note` of how the work ended."""

    def both() -> None:
        door.journal.close_work(door.work)
        note()

    door.restoring = True  # if this commit fails, recovery finds nothing to do and closes it
    door.commit(both)
