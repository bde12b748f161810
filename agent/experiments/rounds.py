"""Repeat a test's pattern until the model is good enough, or more would not help."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

from .evidence import Appraisal, appraise
from .plan import Job, Move
from .sequencer import OutOfTime, Restless, Sequencer, Steps
from .step_sizing import StepSizer, in_turn
from .swings import Strayed

T = TypeVar("T")
Work: TypeAlias = Generator[Move | Job[Any], None, T]

GOOD_ENOUGH = 0.15  # the models' relative spread where the controller will work
USUAL_LENGTH = 5.0  # ultimate periods; from here on, each further one must buy more
LONGEST = 16.0  # ultimate periods, after which any usable model will do
PLAIN = 8.0  # noise deviations: a brisk test with such an answer does not wait for its model
MOST_ROUNDS = 5
MOST_RESCUES = 2  # a PV that strays so often goes back to its controller
ROOM_FOR_A_ROUND = 0.45  # of each PV's room as found; with less, its controller needs it back


def repeat(sequencer: Sequencer, pattern: Callable[[int], Steps[float]]) -> Work[None]:
    """Listen, and run `pattern(0)`, `pattern(1)`... Each returns PV's answer time in seconds."""
    with suppress(OutOfTime):
        yield from sequencer.listen()
        yield from _rounds(sequencer, pattern, None)
    yield from sequencer.go_home()


def repeat_in_manual(
    sequencer: Sequencer, pattern: Callable[[StepSizer, int], Steps[None]]
) -> Work[list[StepSizer]]:
    """Run rounds of `pattern` on each output in turn, and leave a lone PV near where it was."""
    sizers = [StepSizer(sequencer, k) for k in range(len(sequencer.rooms))]
    alone = sizers[0] if len(sizers) == 1 else None

    def guarded(number: int) -> Steps[float]:
        with suppress(Strayed):
            yield from in_turn(sizers, pattern, number)
        return sizers[-1].pace

    with suppress(OutOfTime):
        yield from _rounds(sequencer, guarded, alone)
        if alone:
            yield from alone.bring_back()
    yield from sequencer.go_home()
    return sizers


def _rounds(
    sequencer: Sequencer, pattern: Callable[[int], Steps[float]], alone: StepSizer | None
) -> Work[None]:
    before, rescues = Appraisal(math.inf, spoiled=False), 0
    for number in range(MOST_ROUNDS):
        answer_time = yield from pattern(number)
        if math.isinf(answer_time):  # one of a group strayed before the last was tried
            return
        strays = partial(_strays, sequencer, answer_time, sequencer.now + answer_time)
        if not any(sequencer.offsets):  # or else the pattern was broken off
            answers = alone.settling if alone else 3
            wait = min(answers * answer_time, before.period or math.inf)
            yield from sequencer.hold("watching PV settle", wait, strays)
        if alone:
            rescues += yield from alone.bring_back()
            yield from sequencer.go_home()
        # A PV that can still be brought back is judged by where it is, not where it is heading.
        ahead = 0.0 if alone else 3 * answer_time
        if number + 1 == MOST_ROUNDS or rescues == MOST_RESCUES or any(sequencer.offsets):
            return
        if not _may_go_on(sequencer, answer_time, ahead):
            return
        if (
            alone
            and sequencer.brisk
            and alone.effect * alone.amplitude > PLAIN * alone.monitor.noise
        ):
            return
        rows = sequencer.trace.recording().between(sequencer.start)
        job: Job[Appraisal] = Job(partial(appraise, sequencer.moves, sequencer.rooms, rows))
        yield job
        while not job.done:
            if (yield from sequencer.hold("fitting a model", 0.0, strays)):
                return
        if sequencer.calm_only and number and job.result and job.result.poor_fit:
            raise Restless("No model follows the record.")
        if job.result and _enough(job.result, before, sequencer.now - sequencer.start):
            return
        if not _may_go_on(sequencer, answer_time, ahead):
            return
        before = job.result or before
        if alone:
            alone.period = before.period


def _strays(sequencer: Sequencer, answer_time: float, after: float) -> bool:
    """Whether a PV in manual is on its way out. Until `after`, the last move may be the cause."""
    samples = 3 * answer_time / sequencer.sample_time
    margin = 0.65 if sequencer.now > after else 0.4
    return sequencer.moves == "out" and any(
        monitor.near_limit(margin) and monitor.near_limit(ROOM_FOR_A_ROUND / 2, samples)
        for monitor in sequencer.monitors
    )


def _may_go_on(sequencer: Sequencer, answer_time: float, ahead: float) -> bool:
    """Whether there is time for another round, and room for it `ahead` seconds from now."""
    samples = ahead / sequencer.sample_time
    return sequencer.time_left >= 12 * answer_time and not any(
        monitor.near_limit(ROOM_FOR_A_ROUND, samples) and monitor.near_limit(0.8)
        for monitor in sequencer.monitors
    )


def _enough(now: Appraisal, before: Appraisal, seconds: float) -> bool:
    """Whether more data would barely change the proposal.

    The design allows for the spread, and that shrinks only with the root of the time, so a long
    test settles for more of it. A flaw that outlasts a second round is for `conclude` to report.
    """
    periods = seconds / now.period if now.period else 0.0
    allowed = GOOD_ENOUGH * max(periods / USUAL_LENGTH, 1.0) if periods < LONGEST else 1.0
    stalled = 0.9 * before.spread < now.spread <= 3 * GOOD_ENOUGH
    return (now.spread <= allowed or stalled) and (before.spoiled or not now.spoiled)
