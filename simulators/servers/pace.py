"""The plant's clock, tied to the real one."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable

from ..simulation import Simulation

TICK = 0.02
"""Real seconds between steps of the clock while nobody is asking."""
_MOST_STEPS = 2000


class Pace:
    """Runs a simulation `speed` times faster than real time, or slower if the computer stalls."""

    def __init__(
        self, simulation: Simulation, speed: float, clock: Callable[[], float] = time.perf_counter
    ) -> None:
        self._simulation, self._speed, self._clock = simulation, speed, clock
        self._last: float | None = None
        sample = min(simulation.site.loops[name].sample_time for name in simulation.loops)
        self._leap = min(max(2 * sample, 2.5 * TICK * speed), _MOST_STEPS * simulation.step)

    def catch_up(self) -> None:
        """Bring the plant to the present. A server does this once for each request."""
        now = self._clock()
        due = 0.0 if self._last is None else (now - self._last) * self._speed
        self._last = now
        self._simulation.advance(self._simulation.now + min(due, self._leap))

    async def keep(self) -> None:
        """Keep the plant running until cancelled."""
        while True:
            self.catch_up()
            await asyncio.sleep(TICK)
