"""The asymmetric relay test, after Berner, Hägglund and Åström (2016)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...tuning.errors import Refusal
from ..journal.recording import Trace
from .plan import Notes, Plan, Room
from .rounds import repeat_in_manual
from .sequencer import Sequencer, Steps
from .step_sizing import StepSizer
from .swings import AIM
from .tour import tour

ASYMMETRY = 1.5  # unequal swings also show the process at low frequency
HYSTERESIS = 2.0  # noise deviations, on a PV smoothed over three samples
SHORTEST_SWING = 4  # samples


def relay(rooms: Sequence[Room], trace: Trace, at: Sequence[float] = ()) -> Plan:
    """Put each loop in turn on a relay.

    The notes give each one's `step`, `hysteresis` and `noise`, and its last cycle's `cycle_gain`
    and `cycle_period`. Those stand as `ultimate_gain` and `ultimate_period` until there is a model.
    """
    return tour(_relay_here, rooms, trace, at)


def _relay_here(sequencer: Sequencer) -> Plan:
    cycles: dict[int, Notes] = {}
    sizers = yield from repeat_in_manual(sequencer, partial(_cycle, cycles))
    notes: Notes = {}
    for sizer in sizers:
        if sizer.index not in cycles:
            raise Refusal(
                f"{sizer.room.name}: the relay did not finish a cycle before the time or PV's room "
                "ran out. Raise max_duration, or try a bump test."
            )
        notes |= sizer.notes(step=sizer.amplitude, **cycles[sizer.index])
    return notes


def _cycle(cycles: dict[int, Notes], sizer: StepSizer, number: int) -> Steps[None]:
    """Swing until the relay has made a whole cycle; later rounds make slower, larger ones."""
    sequencer, monitor = sizer.sequencer, sizer.monitor
    if sizer.side:
        raise Refusal(
            f"{sizer.room.name}: a relay needs room on both sides of the output, which is at "
            f"{sizer.room.out:.4g}. Use the bump test."
        )
    sizer.expect(4 * sizer.pace)
    direction = sizer.direction or sizer.sign * monitor.roomier
    strong = -direction  # the relay is at full amplitude this way
    switches: list[int] = []
    hysteresis = min(HYSTERESIS * monitor.noise * 2**number, AIM * monitor.room / 2)
    while len(switches) < 3:
        peak = yield from _swing(sizer, direction, hysteresis, direction == strong)
        switches.append(len(sequencer.trace.rows) - 1)
        direction = -direction
        if len(switches) > 1:
            hysteresis = min(max(hysteresis, 0.1 * peak), peak / 2)
            sizer.resize(sizer.amplitude, most=1.5)
    cycles[sizer.index] = _first_harmonic(sizer, switches[0], switches[-1])
    cycles[sizer.index]["hysteresis"] = hysteresis
    yield from sizer.level_off(sequencer.now - sequencer.trace.rows[switches[0]].t)


def _swing(sizer: StepSizer, direction: int, hysteresis: float, strong: bool) -> Steps[float]:
    """Push until PV is through the hysteresis band. Return how far the other way it first went."""
    sequencer, monitor = sizer.sequencer, sizer.monitor
    start, peak = sequencer.now, 0.0

    def crossed() -> bool:
        nonlocal peak
        level = direction * sizer.sign * monitor.offset()
        peak = max(peak, abs(level))
        return (
            level > hysteresis and sequencer.now - start >= SHORTEST_SWING * sequencer.sample_time
        )

    share = 1.0 if strong else 1 / ASYMMETRY
    yield from sizer.step(direction, 8 * sizer.horizon, crossed, share, "relay cycling")
    return peak


def _first_harmonic(sizer: StepSizer, first: int, last: int) -> Notes:
    """The period between two rows, and the output's fundamental over PV's within it."""
    rows = sizer.sequencer.trace.rows[first : last + 1]
    t = np.array([row.t for row in rows])
    period = float(t[-1] - t[0])
    weights = np.diff(t) * np.exp(-2j * math.pi * t[:-1] / period)
    out = np.array([row.out[sizer.index] for row in rows[:-1]])
    pv = np.array([row.pv[sizer.index] for row in rows[:-1]])
    moved = max(abs(weights @ (pv - pv.mean())), 1e-12)
    gain = float(abs(weights @ (out - out.mean())) / moved)
    cycle = {"cycle_gain": gain, "cycle_period": period}
    return cycle | {"ultimate_gain": gain, "ultimate_period": period}
