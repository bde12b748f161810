"""The bump test: a soft step to find the size, then steps both ways that cancel each other."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from ..journal.recording import Trace
from .plan import Plan, Room
from .rounds import repeat_in_manual
from .sequencer import Sequencer, Steps
from .step_sizing import StepSizer
from .swings import AIM
from .tour import tour

WIDTH = 3.0  # of the first step, in times that PV takes to turn
WIDENING = 1.6  # from one round to the next, while there is no model to go by
SMALL_STEP = 0.009  # of the output's span: a valve that ignores two of these is worth a word
CLEAR = 150.0  # the squared signal-to-noise ratio at which an ignored step shows


def bump(
    rooms: Sequence[Room], trace: Trace, at: Sequence[float] = (), *, calm_only: bool = False
) -> Plan:
    """Bump each output in turn. The notes give each one's `step` and its PV's `noise`.

    With `calm_only`, it raises Restless rather than go on with a record that no model follows.
    """
    return tour(partial(_bump_here, calm_only), rooms, trace, at)


def _bump_here(calm_only: bool, sequencer: Sequencer) -> Plan:
    sequencer.calm_only = calm_only
    sizers = yield from repeat_in_manual(sequencer, _round)
    return {key: value for m in sizers for key, value in m.notes(step=m.amplitude).items()}


def _round(sizer: StepSizer, number: int) -> Steps[None]:
    sequencer = sizer.sequencer
    share = sequencer.time_left / (len(sequencer.rooms) - sizer.index)
    widths = [WIDTH * WIDENING**number * sizer.pace * (0.7 if sequencer.brisk else 1)]
    if sizer.period:  # more moves at the speed that decides the tuning tell more than longer ones
        widths = [min(widths[0], sizer.period * periods) for periods in (1.0, 0.8)]
    widths = [min(width, share / (3.5 + number) / len(widths)) for width in widths]
    sizer.settling = 1.5 if sequencer.brisk else 2.2
    sizer.expect(2 * sum(widths))
    for width in widths:
        yield from _doublet(sizer, number, width)


def _doublet(sizer: StepSizer, number: int, width: float) -> Steps[None]:
    sequencer = sizer.sequencer
    first = (
        sizer.side or sizer.direction or sizer.sign * sizer.monitor.roomier * (-1) ** (number + 1)
    )
    start, turn = sequencer.now, width / WIDTH
    small = _small_steps(sizer, first, turn) if number == 0 else []
    for share, seconds in small:
        yield from sizer.step(first, seconds, share=share)
        if sizer.too_far():
            break
    else:
        if small and sequencer.peak > AIM / 2:  # they have shown more than the first step did
            share = max(small[-1][0] * AIM / 1.3 / sequencer.peak, small[-1][0])
            sizer.amplitude *= min(share, 1.0)
        yield from sizer.step(first, turn if small else width)
    width, cut = min(0.7 * width if small else width, sequencer.now - start), sizer.too_far()
    yield from sizer.step(-first, width / 2)
    yield from sizer.level_off(2 * width)
    # A step that was cut short has not shown what its size would do.
    sizer.resize(sizer.amplitude, most=1.0 if cut else 2.5)


def _small_steps(sizer: StepSizer, direction: int, turn: float) -> list[tuple[float, float]]:
    """Shares of the amplitude and their seconds. A sticky valve follows large steps perfectly."""
    sequencer = sizer.sequencer
    small = min(max(SMALL_STEP * sizer.room.out_span / sizer.amplitude, 0.08), 0.25)
    answer = small * sizer.amplitude * sizer.effect / sizer.monitor.noise
    evidence = answer**2 * turn / max(sequencer.sample_time, sizer.monitor.hold)
    if len(sequencer.rooms) > 1 or sequencer.brisk or evidence < CLEAR / 10:
        return []
    # On a slow process the evidence grows with the cube of the time.
    seconds = turn * min(max((CLEAR / evidence) ** (1 / 3), 0.5), 1.3)
    now = direction * sequencer.offsets[0] / sizer.amplitude
    steps = [small, -small, 2 * small]  # a staircase would pass for a slow lag
    if not 0 < now <= 1 - 2 * small:
        now, steps = 1 - 2 * small, [0.0, *steps]
    return [(now + step, seconds) for step in steps]
