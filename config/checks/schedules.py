"""Checks that each standing consent could ever start the tests that it names."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, datetime

from ..mistakes import Mistake, shown, suggest
from ..schema import Schedule, Site


def check_schedules(site: Site) -> Iterator[Mistake]:
    names = set()
    for k, schedule in enumerate(site.schedules):
        if schedule.name in names:
            yield Mistake(("schedules", k, "name"), "another schedule has it. Rename one of them.")
        names.add(schedule.name)
        for target in schedule.loops:
            for key, text in _obstacles(schedule, target, site):
                yield Mistake(("schedules", k, key), text)


def _obstacles(schedule: Schedule, target: str, site: Site) -> Iterator[tuple[str, str]]:
    group = site.groups.get(target)
    if group is None and target not in site.loops:
        hint = suggest(target, [*site.loops, *site.groups])
        yield "loops", f"there is no loop or group {shown(target)}. {hint}"
        return
    if group and schedule.experiment == "setpoint":
        yield "experiment", f"the group {shown(target)} has no setpoint test. Use bump or relay."
    opens, closes = (datetime.combine(date.min, one) for one in schedule.window)
    for name in group.loops if group else (target,):
        if (loop := site.loops.get(name)) is None or loop.connection not in site.connections:
            continue  # reported where it is named
        if not (loop.tags.heartbeat or site.service.waive_heartbeat):
            yield (
                "loops",
                f"{shown(name)} has no heartbeat tag, so nothing would put it back if this "
                "computer failed in a test. Add one, or set waive_heartbeat in [service].",
            )
        if schedule.experiment == "setpoint" and not loop.guard.max_sp_step:
            yield "experiment", f"a setpoint test needs max_sp_step in {shown(name)}'s guard."
        longest = loop.guard.max_duration / site.connections[loop.connection].speed
        if not group and longest >= (closes - opens).seconds:
            yield "window", f"is too short for the max_duration of {shown(name)}. Widen it."
