"""Routine polling. A batch is the loops that share a connection and a sample time.

Each batch has its own task and its own back-off, and its reads give way to those of a test.
"""

from __future__ import annotations

import asyncio
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import structlog

from ...config.schema import Loop
from ...connectors.base import LinkDown, Quality, Reading
from ...connectors.feedforward import channels
from ...connectors.profile import Profile
from ...tuning.errors import LoopwrightError
from ...tuning.models import Floats
from ..journal import Values
from ..tuner import Tuner
from .history import NO_ROWS, Rows

log = structlog.get_logger()

SIGNALS = ("pv", "sp", "out", "mode")
SHORTEST_PERIOD = 0.05  # seconds
SETTINGS_SECONDS = 15.0  # in which every loop's settings are read once
FIRST_RETRY, LONGEST_RETRY = 1.0, 30.0
STALE_SAMPLES, STALE_SECONDS = 5, 2.0
_TOLD_AT_ONCE = 50  # loops' settings, so that no guard waits long for the journal
_DRAWN_AT_ONCE = 100  # loops' rows, so that a save needs no second copy of them all


class Batch:
    """Times are real seconds. `on_settings` is told of all the settings that are read."""

    def __init__(
        self, tuner: Tuner, loops: Sequence[Loop], on_settings: Callable[[Values], None]
    ) -> None:
        self.loops, self.connection = loops, loops[0].connection
        self.speed = tuner.site.connections[self.connection].speed
        self.period = max(loops[0].sample_time / self.speed, SHORTEST_PERIOD)
        self.places = {loop.name: k for k, loop in enumerate(loops)}
        self.read_at: float | None = None  # by the clock's `now`
        self.fault = ""  # why the link is down
        self.taken = self.missed = 0  # samples of the whole batch
        self.latency = 0.0
        self._tuner, self._clock, self._on_settings = tuner, tuner.clock, on_settings
        self._tags = [getattr(loop.tags, role) for loop in loops for role in SIGNALS]
        # Each measured load is kept as if it were the PV of one more loop, under its meter's name.
        loads = [one for loop in loops for one in channels(loop)]
        self._tags += [one.loop.signals()[one.load_role] for one in loads]
        self._series = self.places | {one.meter: k for k, one in enumerate(loads, len(loops))}
        self._roles = {loop.name: Profile(loop).roles for loop in loops}
        self._controlling = np.array(
            [[one.controller.modes.get(m, math.nan) for m in ("auto", "cascade")] for one in loops]
        )
        self._readings: list[Reading] = []
        self._unsaved: list[tuple[float, Floats]] = []
        self._interval = self.period  # between the last two samples

    @property
    def age(self) -> float | None:
        return None if self.read_at is None else self._clock.now() - self.read_at

    @property
    def stale(self) -> bool:
        age, oldest = self.age, max(STALE_SAMPLES * self.period, STALE_SECONDS)
        return bool(self.fault) or age is None or age + self.latency > oldest

    def readings(self, name: str) -> list[Reading]:
        """The loop's SIGNALS as last read; empty before the first read."""
        first = len(SIGNALS) * self.places[name]
        return self._readings[first : first + len(SIGNALS)]

    def unsaved(self, name: str) -> Rows:
        k = self._series[name]
        return np.array([(t, *row[k]) for t, row in self._unsaved]) if self._unsaved else NO_ROWS

    def hand_over(self) -> tuple[int, Iterator[tuple[str, Rows]]]:
        """How many samples are unsaved, and each loop's rows, which another thread may draw."""
        samples = self._unsaved[:]

        def each_loop() -> Iterator[tuple[str, Rows]]:
            t, names = np.array([t for t, _ in samples]), list(self._series)
            for first in range(0, len(names), _DRAWN_AT_ONCE):
                some = slice(first, first + _DRAWN_AT_ONCE)
                values = np.stack([row[some] for _, row in samples], axis=1)
                for name, own in zip(names[some], values, strict=True):
                    yield name, np.column_stack([t, own])

        return len(samples), each_loop() if samples else iter(())

    def forget(self, count: int) -> None:
        del self._unsaved[:count]

    async def poll(self) -> None:
        """Until cancelled. Samples that were missed are counted, and not made up."""
        clock, retry = self._clock, FIRST_RETRY
        due, turns = clock.now(), self._settings_turns()
        while True:
            earliest = 0.0
            try:
                await self._sample()
                due += self.period
                self._link_is("")
                retry = FIRST_RETRY
                await self._read_settings(next(turns))
            except Exception as error:
                known = isinstance(error, LoopwrightError)
                self._link_is(str(error) if known else f"Unexpected: {error!r}.")
                earliest, retry = retry, min(2 * retry, LONGEST_RETRY)
                turns = self._settings_turns()
            await asyncio.sleep(max(due - clock.now(), earliest))
            skipped = max(int((clock.now() - due) / self.period + 1e-6), 0)
            self.missed += skipped
            due += skipped * self.period

    def _link_is(self, fault: str) -> None:
        if fault and not self.fault:
            log.warning("link down", connection=self.connection, message=fault)
        elif self.fault and not fault:
            log.info("link up", connection=self.connection)
        self.fault = fault

    async def _sample(self) -> None:
        clock, asked = self._clock, self._clock.now()
        readings = await self._tuner.connector(self.connection).read(self._tags, urgent=False)
        now = clock.now()
        values, own = np.array([one.value for one in readings]), len(SIGNALS) * len(self.loops)
        row = values[:own].reshape(-1, len(SIGNALS))
        mode = row[:, 3:]
        controlling = (mode == self._controlling).any(axis=1, keepdims=True)
        mode[:] = np.where(np.isnan(mode), np.nan, ~controlling)
        row = np.vstack([row, np.pad(values[own:, None], ((0, 0), (0, len(SIGNALS) - 1)))])
        stamp = round(1000 * (clock.wall() - (now - asked) / 2))
        interval = math.inf if self.read_at is None else now - self.read_at
        if self.fault or interval > STALE_SAMPLES * self._interval:
            self._unsaved.append(((stamp - 1) / 1000, np.full_like(row, np.nan)))
        if not self.fault and self.read_at is not None:
            self._interval = max(interval, self.period)  # a slow line's pace is not a gap
        self._unsaved.append((stamp / 1000, row))
        self._readings, self.read_at, self.latency = readings, now, now - asked
        self.taken += 1

    def _settings_turns(self) -> Iterator[Sequence[Loop]]:
        """All at first; then a share after each sample, so that no sample waits long."""
        yield self.loops
        count, turns = len(self.loops), max(int(SETTINGS_SECONDS / self.period), 1)
        while True:
            for k in range(turns):
                yield self.loops[k * count // turns : (k + 1) * count // turns]

    async def _read_settings(self, loops: Sequence[Loop]) -> None:
        tags = [getattr(loop.tags, role) for loop in loops for role in self._roles[loop.name]]
        try:
            connector = self._tuner.connector(self.connection)
            readings = iter(await connector.read(tags, urgent=False) if tags else ())
        except LinkDown:  # it may be their unit alone; if not, the next sample will say so
            return
        for first in range(0, len(loops), _TOLD_AT_ONCE):
            found = {}
            for loop in loops[first : first + _TOLD_AT_ONCE]:
                own = {role: next(readings) for role in self._roles[loop.name]}
                if all(reading.quality is Quality.GOOD for reading in own.values()):
                    found[loop.name] = {role: reading.value for role, reading in own.items()}
            self._on_settings(found)
            await asyncio.sleep(0)


def make_batches(tuner: Tuner, on_settings: Callable[[Values], None]) -> list[Batch]:
    alike = defaultdict(list)
    for loop in tuner.site.loops.values():
        alike[loop.connection, loop.sample_time].append(loop)
    return [Batch(tuner, loops, on_settings) for loops in alike.values()]
