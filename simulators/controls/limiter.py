"""A limit loop behind a lowest-wins selector (Tavakoli 2005, sec. 6.2)."""

from __future__ import annotations

import math

from ..physics.response import Response
from ..process import Limit


class Limiter:
    """A PI block with external reset: it follows the selected signal, so it never winds up."""

    def __init__(self, limit: Limit, rest: float, step: float) -> None:
        self.name = limit.name
        self.highest = limit.highest
        """The limit. Lower it to make the limiter take over."""
        self.value = limit.start
        self.selected = False
        self._limit, self._reset = limit, rest
        self._share = -math.expm1(-step / limit.settings.ti)
        self._response = Response(limit.plant, step)

    def select(self, demand: float) -> float:
        """The lower of `demand` and the limiter's own."""
        own = self._reset + self._limit.settings.kc * (self.highest - self.value)
        self.selected = own < demand
        winner = min(own, demand)
        self._reset += self._share * (winner - self._reset)
        return winner

    def follow(self, deviation: float) -> float:
        """Step the limited variable under the plant's input, and give its value."""
        self.value = self._limit.start + self._response.step(deviation)
        return self.value
