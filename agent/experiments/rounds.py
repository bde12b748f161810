"""Repeat a test's pattern until the model is good enough, or more would not help."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from .evidence import Appraisal, appraise
from .pilot import OutOfTime, Pilot, Steps
from .plan import Job, Move

GOOD_ENOUGH = 0.15  # the models' relative spread where the controller will work
MOST_ROUNDS = 5
ROOM_FOR_A_ROUND = 0.5  # of each PV's room as found; with less, its controller needs it back


def repeat(
    pilot: Pilot, pattern: Callable[[int], Steps[float]]
) -> Generator[Move | Job[Any], None, None]:
    """Run `pattern(0)`, `pattern(1)`... Each returns how long PV takes to answer, in seconds."""
    before = Appraisal(math.inf, spoiled=False)
    try:
        yield from pilot.listen()
        for number in range(MOST_ROUNDS):
            answer_time = yield from pattern(number)
            yield from pilot.hold("watching PV settle", 3 * answer_time)
            if number + 1 == MOST_ROUNDS or not _may_go_on(pilot, answer_time):
                break
            recording = pilot.trace.recording()
            job: Job[Appraisal] = Job(partial(appraise, pilot.moves, pilot.rooms, recording))
            yield job
            while not job.done:
                yield from pilot.hold("fitting a model", 0.0)
            if (job.result and _enough(job.result, before)) or not _may_go_on(pilot, answer_time):
                break
            before = job.result or before
    except OutOfTime:
        pass
    yield from pilot.go_home()


def _may_go_on(pilot: Pilot, answer_time: float) -> bool:
    """Whether there is time for another round, and no load is carrying a PV away."""
    samples = 3 * answer_time / pilot.sample_time
    return pilot.time_left >= 8 * answer_time and not any(
        gauge.near_limit(ROOM_FOR_A_ROUND, samples) for gauge in pilot.gauges
    )


def _enough(now: Appraisal, before: Appraisal) -> bool:
    """Whether to stop. A flaw that outlasts a second round is for `conclude` to report."""
    stalled = 0.9 * before.spread < now.spread <= 3 * GOOD_ENOUGH
    return (now.spread <= GOOD_ENOUGH or stalled) and (before.spoiled or not now.spoiled)
