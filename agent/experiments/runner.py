"""The one runner: it drives any plan through the guard and the door, and always restores."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Any

import structlog

from ...connectors.base import LinkDown
from ...tuning.errors import LoopwrightError, Refusal
from ...tuning.models import Floats
from ..journal import Journal, JournalError, RecordingInfo, Work
from ..journal.recording import Recording, Trace
from ..journal.records import new_id
from ..plant.door import Door, reach, require_writable
from ..plant.ending import close, finish
from ..plant.modes import as_found, leave_cascade, take_manual
from ..plant.progress import Progress, Supervisor
from ..plant.readiness import objections_from_bystanders, objections_to_testing
from ..plant.station import Sample, Station
from ..plant.target import Target
from .evidence import Appraisal
from .guard import Guard
from .meters import Meters
from .plan import Experiment, Job, Move, Notes, Plan, Room

log = structlog.get_logger()

LOOK_SAMPLES = 8  # before anything is written
LONGEST_WAIT = 0.05  # of max_duration
SAVE_SECONDS = 2.0


@dataclass(frozen=True)
class Result:
    """A test that ran to its end, after which the plant was as found."""

    id: str
    rooms: tuple[Room, ...]
    recording: Recording
    notes: Notes
    found: Sample
    others: dict[str, Floats]  # each meter's values at the recording's rows
    appraisal: Appraisal | None  # the last that the plan asked for


def require_ready(station: Station, sample: Sample, experiment: Experiment) -> None:
    loops = station.target.loops
    if found := station.problems(sample) or [
        *(why for loop in loops for why in objections_to_testing(loop, sample, experiment.moves)),
        *objections_from_bystanders(station.target, sample),
    ]:
        raise Refusal(f"Not started. {' '.join(found)}")


def rooms_for(station: Station, sample: Sample, found: Sample | None = None) -> tuple[Room, ...]:
    """What a plan may know: the loops as `sample` shows them, in the modes that were `found`."""
    rooms = []
    for loop in station.target.loops:
        now, profile = sample[loop.name], station.target.profiles[loop.name]
        limits = {}
        for role in ("out", "sp"):
            # Half a step inside, so that rounding by the device cannot carry a move outside.
            written = "manual_out" if role == "out" and loop.tags.manual_out else role
            margin = station.resolution(loop.name, written) / 2
            low, high = reach(loop, role, now[role])
            limits[role] = min(low + margin, now[role]), max(high - margin, now[role])
        rooms.append(
            Room(
                name=loop.name,
                pv=now["pv"],
                sp=now["sp"],
                out=now["out"],
                pv_limits=loop.guard.pv_limits,
                out_limits=limits["out"],
                sp_limits=limits["sp"],
                pv_span=loop.pv_span,
                out_span=loop.out_span,
                sample_time=station.target.sample_time,
                max_duration=station.target.max_duration - 3 * station.target.sample_time,
                max_rate=loop.guard.max_rate,
                sign=profile.sign,
                settings=profile.to_ideal(now),
                block=profile.block,
                min_delay=loop.controller.scan_time + min(station.latency, loop.sample_time),
                integrating=loop.hints.integrating,
                delay=loop.hints.delay,
                unstable=loop.hints.unstable,
                mode=(found or sample).modes[loop.name],
            )
        )
    return tuple(rooms)


async def run_experiment(
    station: Station,
    journal: Journal,
    supervisor: Supervisor,
    name: str,
    experiment: Experiment,
    by: str,
    typical: Callable[[Sample], bool] = lambda sample: True,
) -> Result:
    """Test the station's target with the consent of `by`. Raises Refusal or NeedsPerson.

    The guard is centred on the loop as it is found, so the start waits for a `typical` moment.
    """
    target = station.target
    require_writable(target)
    before = [await station.first_sample()]
    require_ready(station, before[0], experiment)
    latest = before[0].t + target.max_duration * LONGEST_WAIT
    while not supervisor.stop_reason and (
        len(before) < LOOK_SAMPLES
        or (before[-1].t < latest and (_kicked(target, before) or not typical(before[-1])))
    ):
        before = [*before[1 - LOOK_SAMPLES :], await station.next_sample()]
        require_ready(station, before[-1], experiment)
        supervisor.show(Progress(target.name, "looking", 0, target.max_duration, before[-1]))
    if supervisor.stop_reason:
        raise Refusal(f"Not started. {supervisor.stop_reason}")

    work = Work(
        id=new_id("R"),
        target=target.name,
        kind="test",
        by=by,
        fingerprint=target.fingerprint,
        held=as_found(station, before),
    )
    door, meters = Door(station, journal, work), Meters(target, before[-1])

    def consent() -> None:
        journal.note(target.name, "test authorised", by, work=work.id, experiment=name)
        about = {"target": target.name, "loops": list(target.profiles), "experiment": name}
        names = [meter.name for meter in meters.all]
        journal.add_recording(RecordingInfo(id=work.id, time=work.touched, meters=names, **about))

    door.commit(consent)
    log.info("test started", target=target.name, experiment=name, by=by)
    run = _Run(door, supervisor, experiment, meters)
    try:
        result = await run.drive(before)
    except (Exception, asyncio.CancelledError) as error:
        known = isinstance(error, LoopwrightError)
        cause = f"{target.name} stopped. {error if known else f'Unexpected: {error!r}.'}"
        log.warning("test stopped", target=target.name, message=cause)
        notes = await run.end(cause)
        if isinstance(error, asyncio.CancelledError):
            raise
        raise Refusal(" ".join([cause, *(notes or ["What we changed is back."])])) from error
    if notes := await run.end(""):
        raise Refusal(" ".join([f"{target.name} was disturbed as its test ended.", *notes]))
    return result


def _kicked(target: Target, samples: Sequence[Sample]) -> bool:
    """Whether a wild reading has just thrown an output, which manual would then hold there."""
    for loop in target.loops:
        outputs = [sample[loop.name]["out"] for sample in samples]
        usual = median(abs(after - before) for before, after in pairwise(outputs))
        if abs(outputs[-1] - median(outputs)) > max(6 * usual, 0.1 * loop.guard.max_step):
            return True
    return False


class _Run:
    def __init__(
        self, door: Door, supervisor: Supervisor, experiment: Experiment, meters: Meters
    ) -> None:
        self.door, self.station, self.work = door, door.station, door.work
        self.supervisor, self.experiment = supervisor, experiment
        self.loops = self.station.target.loops
        self.meters, self.trace = meters, Trace(meters=meters.all)
        self.jobs: list[asyncio.Task[None]] = []
        self.appraisal: Appraisal | None = None
        self.saved = 0
        self.start = 0.0
        self.placed: list[float] = []  # where each loop's output or setpoint is
        self.moved_at: list[float] = []
        self.writes = [0] * len(self.loops)

    async def drive(self, before: Sequence[Sample]) -> Result:
        station, door, moves = self.station, self.door, self.experiment.moves
        guard, sample = Guard(station, self.work, before), before[-1]
        await door.arm()
        for loop in self.loops:
            if moves == "out":
                sample = await take_manual(door, loop)
            elif self.work.held[loop.name].mode == "cascade":
                sample = await leave_cascade(door, loop)
        door.watch = guard.check_limits
        guard.check(sample)
        found, rooms, self.start = sample, rooms_for(station, sample, before[-1]), sample.t
        self.placed = [sample[loop.name][moves] for loop in self.loops]
        self.moved_at = [sample.t] * len(self.loops)
        self._add_row(sample)
        plan, saved_at = self.experiment.plan(rooms, self.trace), station.clock.now()
        while isinstance(move := self._next(plan), Move):
            await self._make(move, sample, guard)
            await door.beat()
            elapsed, limit = sample.t - self.start, station.target.max_duration
            self.supervisor.show(
                Progress(self.work.target, move.phase, elapsed, limit, sample, move.left)
            )
            if station.clock.now() - saved_at >= SAVE_SECONDS:
                saved_at = station.clock.now()
                door.commit(self._save_rows)
            sample = await self._next_sample(guard)
            self._add_row(sample)
        recording, others = self.trace.recording(), self.trace.others()
        return Result(self.work.id, rooms, recording, move, found, others, self.appraisal)

    async def end(self, cause: str) -> list[str]:
        for job in self.jobs:
            job.cancel()
        try:
            notes = await finish(self.door, self.supervisor.patience, cause)
        except LoopwrightError:
            with suppress(JournalError):
                self._save_rows()
            raise

        def note() -> None:
            self._save_rows()
            kind = "test aborted" if cause or notes else "test ended"
            message = " ".join([cause, *notes]).strip()
            self.door.journal.note(self.work.target, kind, work=self.work.id, message=message)

        close(self.door, note)
        return notes

    async def _next_sample(self, guard: Guard) -> Sample:
        while True:
            sample = None
            try:
                guard.check(sample := await self.station.next_sample())
            except LinkDown as error:
                guard.check_silence(str(error))
            if self.supervisor.stop_reason:
                raise Refusal(self.supervisor.stop_reason)
            if (by := self.door.journal.aborted_by(self.work)) is not None:
                raise Refusal(f"Aborted by {by}.")
            if sample and sample.t - self.start > self.trace.last.t:
                return sample

    def _next(self, plan: Plan) -> Move | Notes:
        for task in self.jobs:
            if task.done():
                task.result()
        try:
            while isinstance(step := next(plan), Job):
                self.jobs.append(asyncio.create_task(self._work_on(step)))
        except StopIteration as ending:
            notes: Notes = ending.value or {}
            return notes
        return step

    async def _work_on(self, job: Job[Any]) -> None:
        try:
            job.result = await self.station.clock.compute(job.work)
        except LoopwrightError as error:
            log.debug("no model yet", target=self.work.target, message=str(error))
        if isinstance(job.result, Appraisal):
            self.appraisal = job.result
        job.done = True

    async def _make(self, move: Move, sample: Sample, guard: Guard) -> None:
        station, role = self.station, self.experiment.moves
        after = sample
        for k, (loop, goal) in enumerate(zip(self.loops, move.targets, strict=True)):
            wanted = goal - self.placed[k]
            if role == "out" and loop.guard.max_rate:
                most = loop.guard.max_rate * (sample.t - self.moved_at[k])
                wanted = math.copysign(min(abs(wanted), most), wanted)
            tag = (role == "out" and loop.tags.manual_out) or getattr(loop.tags, role)
            value = station.connector.stored(tag, self.placed[k] + wanted)
            if not station.matches(loop.name, role, value, self.placed[k]):
                self.writes[k] += 1
                if self.writes[k] > (loop.controller.write_budget or math.inf):
                    raise Refusal(f"The test used up {loop.name}'s write_budget.")
                self.work.held[loop.name].ours.setdefault(role, [self.placed[k]])
                after = await self.door.write(loop.name, role, value)
                guard.check_limits(after)
                self.placed[k], self.moved_at[k] = value, sample.t
            elif abs(wanted) == abs(goal - self.placed[k]):
                self.moved_at[k] = sample.t  # a wait earns no right to a faster move
        if after is sample:
            return
        last, placed = self.trace.last, tuple(self.placed)
        row = last._replace(out=placed) if role == "out" else last._replace(sp=placed)
        took = (after.t - sample.t) / station.target.sample_time
        if took <= 1 or role == "sp":
            self.trace.rows[-1] = row
            if role == "sp" and took > 0.5:  # in auto, no signal can be guessed between samples
                self._add_row(after)
        else:  # a slow write landed at some time in between: the middle is least wrong
            pv = tuple((sample[one.name]["pv"] + after[one.name]["pv"]) / 2 for one in self.loops)
            self.trace.rows.append(row._replace(t=(sample.t + after.t) / 2 - self.start, pv=pv))

    def _add_row(self, sample: Sample) -> None:
        self.trace.rows.append(self.meters.row(sample, self.start))

    def _save_rows(self) -> None:
        rows, self.saved = self.trace.rows[self.saved :], len(self.trace.rows)
        self.door.journal.add_rows(self.work.id, rows)
