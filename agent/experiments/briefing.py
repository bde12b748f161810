"""What a person is told before consenting to a test."""

from __future__ import annotations

from dataclasses import dataclass

from ...tuning.errors import InputError
from ..plant.door import require_writable
from ..plant.station import Station
from ..plant.target import Target
from ..wording import amount, duration
from .plan import Experiment
from .runner import require_ready, rooms_for
from .table import EXPERIMENTS


@dataclass(frozen=True)
class Briefing:
    """What will move, how far and for how long at most, as sentences."""

    target: str
    lines: tuple[str, ...]


def choose_experiment(name: str, target: Target) -> Experiment:
    usable = [key for key, one in EXPERIMENTS.items() if one.for_groups or len(target.loops) == 1]
    if name not in usable:
        raise InputError(f"{target.name} has no {name!r} experiment. Use {' or '.join(usable)}.")
    return EXPERIMENTS[name]


async def brief(station: Station, experiment: Experiment) -> Briefing:
    target = station.target
    require_writable(target)
    sample = await station.first_sample()
    require_ready(station, sample, experiment)
    each = ", for each loop in turn" if len(target.loops) > 1 else ""
    lines = [f"The test will {experiment.summary}{each}."]
    for loop, room in zip(target.loops, rooms_for(station, sample), strict=True):
        moved = [("output", room.out, room.out_limits, loop.out_unit)]
        moved += [("setpoint", room.sp, room.sp_limits, loop.pv_unit)] * (experiment.moves == "sp")
        for what, now, (low, high), unit in moved:
            lines.append(
                f"{loop.name}'s {what} is {amount(now, unit)}, and will stay between {low:.4g} "
                f"and {amount(high, unit)}."
            )
        lines.append(
            f"Its PV is {amount(room.pv, loop.pv_unit)}. The test ends if that leaves "
            f"{room.pv_limits[0]:g} to {amount(room.pv_limits[1], loop.pv_unit)}."
        )
    lines.append(
        f"It takes {duration(target.max_duration)} at most. Then everything goes back as it was. "
        "No setting changes until somebody approves."
    )
    return Briefing(target.name, tuple(lines))
