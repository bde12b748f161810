"""Putting right the work that a dead or stopped process left open."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import structlog

from ..tuning.errors import NeedsPerson, Refusal
from .journal import Journal, JournalError, Work
from .plant.door import Door
from .plant.ending import close, finish
from .plant.leftovers import OUT_OF_CASCADE, SETPOINT_OFF, STILL_MANUAL
from .plant.progress import Supervisor
from .plant.station import Station, differences
from .proposals.install import undo
from .proposals.probation import see_out

log = structlog.get_logger()

CLOCK_SLACK = 60.0  # seconds that the wall clock may go back before ages mean nothing


@dataclass(frozen=True)
class Recovered:
    """What became of one piece of work, with the exit status that it deserves."""

    target: str
    message: str
    status: int = 0


def abandon(journal: Journal, work: Work) -> Recovered:
    """The site file no longer says where this work's tags are, so we can only say what we found."""
    found = {
        owner: {"mode": held.mode, **{role: held.found[role] for role in held.ours}}
        for owner, held in work.held.items()
    }
    message = (
        f"Work on {work.target} was interrupted, and its tags or profile have since changed in the "
        f"site file, so nothing was written. Check it by hand. We found it with {found}."
    )
    with journal.transaction():
        journal.close_work(work)
        journal.note(work.target, "needs a person", work=work.id, message=message)
        if work.proposal and not work.rollback:
            written = journal.proposal(work.proposal).state == "probation"
            journal.move_proposal(work.proposal, "kept" if written else "undone", message)
    return Recovered(work.target, message, NeedsPerson.exit_status)


async def recover_work(
    station: Station, journal: Journal, supervisor: Supervisor, work: Work, *, watch: bool
) -> Recovered:
    """Restore `work`, whose locks the caller holds. With `watch`, see out its probation too."""
    age = station.clock.wall() - work.touched
    station.away = math.inf if age < -CLOCK_SLACK else max(age, 0.0)
    station.late = True
    door = Door(station, journal, work)
    with suppress(JournalError):  # a full disk must not keep a loop in manual
        journal.ask_abort(work, None)
    log.info("recovering", target=work.target, kind=work.kind)
    try:
        message, notes = await _put_right(door, supervisor, watch)
    except (Refusal, NeedsPerson) as error:
        return Recovered(work.target, str(error), error.exit_status)
    text, said = " ".join([message, *notes]), " ".join(notes)
    if SETPOINT_OFF in said:
        with suppress(JournalError):
            journal.note(work.target, "needs a person", work=work.id, message=text)
        return Recovered(work.target, text, NeedsPerson.exit_status)
    opened = STILL_MANUAL in said or OUT_OF_CASCADE in said
    return Recovered(work.target, text, Refusal.exit_status * opened)


async def _put_right(door: Door, supervisor: Supervisor, watch: bool) -> tuple[str, list[str]]:
    work, journal = door.work, door.journal
    if work.kind == "settings" and work.stage != "probation":
        cause = f"A write of {work.target}'s settings was interrupted."
        notes = await undo(door, supervisor.patience, cause)
        return cause, notes or ["The old settings are back."]
    notes = await finish(door, supervisor.patience)
    if work.kind == "test" or work.rollback:
        what = "rollback" if work.rollback else "test"
        message = f"A {what} of {work.target} was interrupted."
        notes = notes or ["The loop is as it should be."]
        text = " ".join([message, *notes])
        close(door, lambda: journal.note(work.target, "recovered", work=work.id, message=text))
        return message, notes
    door.commit()
    if not watch:
        return f"{work.target}'s probation waits for `loopwright recover`.", notes
    await _require_unmixed(door)
    verdict = await see_out(door, supervisor, journal.proposal(work.proposal))
    return f"{work.target}'s probation was resumed. {verdict.message}", notes


async def _require_unmixed(door: Door) -> None:
    """A rollback that a full disk kept out of the journal may have been cut short."""
    work, values = door.work, (await door.station.sample()).values
    old = {owner: {r: work.held[owner].found[r] for r in work.new[owner]} for owner in work.new}
    not_new, not_old = set(differences(work.new, values)), set(differences(old, values))
    if not_new and not_old and not not_new & not_old:
        message = f"{work.target} has part old, part new settings. Enter {old} or {work.new}."
        close(door, lambda: door.journal.move_proposal(work.proposal, "kept", message))
        raise NeedsPerson(message)
