"""The asymmetric relay test, after Berner, Hägglund and Åström (2016)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...tuning.errors import Refusal
from .mover import AIM, Mover, in_turn
from .pilot import Pilot, Steps
from .plan import Notes, Plan, Room, Trace
from .rounds import repeat

ASYMMETRY = 1.5  # unequal swings also show the process at low frequency
HYSTERESIS = 2.0  # noise deviations, on a PV smoothed over three samples
SHORTEST_SWING = 4  # samples


def relay(rooms: Sequence[Room], trace: Trace) -> Plan:
    """Put each loop in turn on a relay.

    The notes give each one's `step`, `hysteresis` and `noise`, and its last cycle's `cycle_gain`
    and `cycle_period`. Those stand as `ultimate_gain` and `ultimate_period` until there is a model.
    """
    pilot = Pilot(rooms, trace, "out")
    movers = [Mover(pilot, k) for k in range(len(rooms))]
    cycles: dict[int, Notes] = {}
    yield from repeat(pilot, lambda number: in_turn(movers, partial(_cycle, cycles), number))
    notes: Notes = {}
    for mover in movers:
        if mover.index not in cycles:
            raise Refusal(
                f"{mover.room.name}: the relay did not finish a cycle within max_duration. "
                "Allow more time, or try a bump test."
            )
        notes |= mover.notes(step=mover.amplitude, **cycles[mover.index])
    return notes


def _cycle(cycles: dict[int, Notes], mover: Mover, number: int) -> Steps[None]:
    """Swing until the relay has made a whole cycle; later rounds make slower, larger ones."""
    pilot, gauge = mover.pilot, mover.gauge
    if mover.sign != mover.room.sign:
        raise Refusal(
            f"{mover.room.name}: PV moved the opposite way to what the controller's action "
            "implies. Check `action` in the site file, and that the plant was calm."
        )
    direction = mover.direction or mover.sign * gauge.roomier
    strong = -direction  # the relay is at full amplitude this way
    switches: list[int] = []
    hysteresis = min(HYSTERESIS * gauge.noise * 2**number, AIM * gauge.room / 2)
    while len(switches) < 3:
        peak = yield from _swing(mover, direction, hysteresis, direction == strong)
        switches.append(len(pilot.trace.rows) - 1)
        direction = -direction
        if len(switches) > 1:
            hysteresis = min(max(hysteresis, 0.1 * peak), peak / 2)
            mover.resize(mover.amplitude, most=1.5)
    cycles[mover.index] = _first_harmonic(mover, switches[0], switches[-1])
    cycles[mover.index]["hysteresis"] = hysteresis
    yield from mover.level_off(pilot.now - pilot.trace.rows[switches[0]].t)


def _swing(mover: Mover, direction: int, hysteresis: float, strong: bool) -> Steps[float]:
    """Push until PV is through the hysteresis band. Return how far the other way it first went."""
    pilot, gauge = mover.pilot, mover.gauge
    start, peak = pilot.now, 0.0

    def crossed() -> bool:
        nonlocal peak
        level = direction * mover.sign * gauge.offset()
        peak = max(peak, abs(level))
        return level > hysteresis and pilot.now - start >= SHORTEST_SWING * pilot.sample_time

    share = 1.0 if strong else 1 / ASYMMETRY
    yield from mover.step(direction, 8 * mover.horizon, crossed, share, "relay cycling")
    return peak


def _first_harmonic(mover: Mover, first: int, last: int) -> Notes:
    """The period between two rows, and the output's fundamental over PV's within it."""
    rows = mover.pilot.trace.rows[first : last + 1]
    t = np.array([row.t for row in rows])
    period = float(t[-1] - t[0])
    weights = np.diff(t) * np.exp(-2j * math.pi * t[:-1] / period)
    out = np.array([row.out[mover.index] for row in rows[:-1]])
    pv = np.array([row.pv[mover.index] for row in rows[:-1]])
    moved = max(abs(weights @ (pv - pv.mean())), 1e-12)
    gain = float(abs(weights @ (out - out.mean())) / moved)
    cycle = {"cycle_gain": gain, "cycle_period": period}
    return cycle | {"ultimate_gain": gain, "ultimate_period": period}
