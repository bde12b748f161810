"""Tests under a standing consent: which are due, and whether one may start now."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...config.schema.service import DAYS, Schedule
from ...tuning.errors import LoopwrightError, Refusal
from ..experiments.runner import LOOK_SAMPLES
from ..plant.target import Target
from ..tuner import Tuner
from .board import Board

RESTORE_SECONDS = 60.0  # kept free at the end of a window
_DAY = timedelta(days=1)


class Opening(NamedTuple):
    """One day's window, in seconds since 1970. `day` is the local day on which it opens."""

    day: date
    start: float
    end: float


def opening_at(schedule: Schedule, now: float) -> Opening | None:
    """The window that is open at `now`, cut short where the consent expires."""
    zone, (opens, closes) = ZoneInfo(schedule.time_zone), schedule.window

    def readings(day: date, clock: time) -> list[float]:
        """A time that a clock change repeats or skips has two. The narrower window is taken."""
        return [datetime.combine(day, clock.replace(fold=k), zone).timestamp() for k in (0, 1)]

    today = datetime.fromtimestamp(now, zone).date()
    for day in (today, today - _DAY):
        if DAYS[day.weekday()] not in schedule.days or day > schedule.expires:
            continue
        start, end = max(readings(day, opens)), min(readings(day + _DAY * (closes < opens), closes))
        if day == schedule.expires:
            end = min(end, *readings(day + _DAY, time()))
        if start <= now < end:
            return Opening(day, start, end)
    return None


def time_needed(target: Target) -> float:
    """The longest that a test can take, from its first look until it is restored, in seconds."""
    longest = target.max_duration + (LOOK_SAMPLES + 1) * target.sample_time
    return longest / target.connection.speed + RESTORE_SECONDS


class Timetable:
    """`start` is given the target, the schedule, and the time by which the test must be stopped."""

    def __init__(
        self, board: Board, start: Callable[[Target, Schedule, float], Awaitable[object]]
    ) -> None:
        self._board, self._start = board, start
        self._tuner: Tuner = board.tuner
        self._targets: Mapping[str, Target] = board.targets
        self._excused: dict[tuple[str, str], date] = {}

    async def start_due(self) -> None:
        for schedule in self._tuner.site.schedules:
            for name in schedule.loops:
                await asyncio.sleep(0)  # a long list must not hold up a guard
                opening = opening_at(schedule, self._tuner.clock.wall())
                if opening and self._is_due(schedule, self._targets[name], opening):
                    if not self._board.runs.has_room():
                        return
                    await self._try(schedule, self._targets[name], opening)

    def _is_due(self, schedule: Schedule, target: Target, opening: Opening) -> bool:
        """A test counts however it ended: one that hit a limit is not repeated nightly."""
        last = partial(self._tuner.journal.last_time, [target.name], "test authorised")
        return (
            self._tuner.clock.wall() + time_needed(target) <= opening.end
            and last() + schedule.every <= opening.end
            and last("test scheduled") < opening.start
        )

    async def _try(self, schedule: Schedule, target: Target, opening: Opening) -> None:
        """A test that starts is not tried again in this window. One that is put off is."""
        journal, runs, name = self._tuner.journal, self._board.runs, target.name

        def may_start() -> bool:
            free = runs.scope(name) not in runs.activities() and runs.has_room()
            return free and self._is_due(schedule, target, opening)

        if not may_start():
            return
        try:
            self._require_fit_for_test(target)
            await self._tuner.brief(name, schedule.experiment)
            if not may_start():  # reading took time
                return
            message = f"Under the standing consent {schedule.name}, until {schedule.expires}."
            details = {"schedule": schedule.name, "message": message}
            journal.note(name, "test scheduled", schedule.authorized_by, **details)
            await self._start(target, schedule, opening.end - RESTORE_SECONDS)
        except LoopwrightError as error:
            if self._excused.get((schedule.name, name)) != opening.day:
                self._excused[schedule.name, name] = opening.day
                journal.note(name, "test put off", schedule=schedule.name, message=str(error))

    def _require_fit_for_test(self, target: Target) -> None:
        """Nobody watches a scheduled test, so it asks more than one that a person starts."""
        waived = self._tuner.site.service.waive_heartbeat
        for status in self._board.statuses(target.profiles):
            name = status.name
            if not waived and not target.profiles[name].loop.tags.heartbeat:
                raise Refusal(f"{name} has no heartbeat tag. Add one, or set waive_heartbeat.")
            if status.needs_person:
                raise Refusal(status.needs_person)
            if status.proposal:
                raise Refusal(f"Proposal {status.proposal} for {name} still waits for a decision.")
            if status.stale or status.mode not in ("auto", "cascade"):
                raise Refusal(
                    f"{name} is not seen to be in auto. Only then is it tested unwatched."
                )
