"""The bump test: a soft step to find the size, then steps both ways that cancel each other."""

from __future__ import annotations

from collections.abc import Sequence

from .mover import Mover, in_turn
from .pilot import Pilot, Steps
from .plan import Plan, Room, Trace
from .rounds import repeat

WIDTH = 3.0  # of the first step, in times that PV takes to turn
WIDENING = 1.6  # from one round to the next


def bump(rooms: Sequence[Room], trace: Trace) -> Plan:
    """Bump each output in turn. The notes give each one's `step` and its PV's `noise`."""
    pilot = Pilot(rooms, trace, "out")
    movers = [Mover(pilot, k) for k in range(len(rooms))]
    yield from repeat(pilot, lambda number: in_turn(movers, _doublet, number))
    return {key: value for m in movers for key, value in m.notes(step=m.amplitude).items()}


def _doublet(mover: Mover, number: int) -> Steps[None]:
    pilot = mover.pilot
    first = mover.direction or mover.sign * mover.gauge.roomier * (-1) ** (number + 1)
    share = pilot.time_left / (len(pilot.rooms) - mover.index)
    width = min(WIDTH * WIDENING**number * mover.pace, share / 3.5)
    start = pilot.now
    yield from mover.step(first, width)
    width = pilot.now - start
    yield from mover.step(-first, width / 2)
    yield from mover.level_off(2 * width)
    mover.resize(mover.amplitude, most=1.5)
