"""What a restore tells people: whatever is not as it was found, and the way back by hand."""

from __future__ import annotations

import structlog

from ..journal import Held, Work
from .station import Sample, Station

log = structlog.get_logger()

STILL_MANUAL = "IS STILL IN MANUAL"
OUT_OF_CASCADE = "IS STILL OUT OF CASCADE"
SETPOINT_OFF = "IS NOT AT ITS OLD SETPOINT"


def leftovers(station: Station, held: Held, name: str, sample: Sample) -> list[str]:
    """Sentences on one loop, once nothing more will be written to it."""
    notes, now, mode = [], sample[name], sample.modes[name]
    if held.released:
        notes.append(f"{held.released}, so it was left to them.")
    if held.manual and held.mode != "manual" and mode == "manual":
        notes.append(f"{name} {STILL_MANUAL}, at {now['out']:.4g}. We put it there.")
        log.error("left in manual", loop=name, out=now["out"], found=held.mode)
    if held.local and mode != "cascade":
        notes.append(f"{name} {OUT_OF_CASCADE}, so its outer loop is not in control.")
        log.error("left out of cascade", loop=name)
    moved = not station.matches(name, "sp", now["sp"], held.found["sp"])
    if held.released and moved and (held.tracking or "sp" in held.ours):
        # Back in its old mode after a crash, it may be following a setpoint of our making.
        unclaimed = station.late and mode == held.mode == "auto"
        notes += [f"{name} {SETPOINT_OFF}."] * unclaimed
        notes.append(f"Its setpoint is {now['sp']:.4g}; it was {held.found['sp']:.4g}.")
    return notes


def out_of_reach(work: Work, error: Exception) -> str:
    touched = any(held.manual for held in work.held.values())
    risk = "MAY STILL BE IN MANUAL" if touched else "may not be as we found it"
    if any(held.local for held in work.held.values()):
        risk = "MAY STILL BE OUT OF CASCADE"
    return f"{work.target} {risk}: {error} {way_back(work)}"


def way_back(work: Work) -> str:
    found = []
    for owner, held in work.held.items():
        roles = [role for name, role in work.order if name == owner]
        roles = roles or (["out", "sp"] if held.mode else [])
        values = ", ".join(f"{role} {held.found[role]:.6g}" for role in roles)
        found.append(f"{owner} {f'in {held.mode} ' if held.mode else ''}with {values}")
    return f"We found {'; '.join(found)}. Put that back by hand, or try `loopwright recover`."
