"""A loop's field devices: the valve and the transmitter, with their faults."""

from __future__ import annotations

from random import Random

from ..process import Start


class Field:
    """The attributes are there to be set. Each acts from the next step on."""

    def __init__(self, start: Start, pv_range: tuple[float, float], seed: str) -> None:
        self.pv = self.true_pv = start.pv
        """The measurement, and what it would be with a perfect transmitter."""
        self.valve = start.out
        """Where the valve really is, in output units."""
        self.load = 0.0
        """Is added to the valve's position at the plant's input."""
        self.drift = 0.0
        """Moves the true PV, in PV units per second."""
        self.pv_offset = 0.0
        """Is added to the true PV."""
        self.noise = start.noise
        self.stiction = 0.0
        """The valve sticks until it is this far from its demand, then slips all the way."""
        self.backlash = 0.0
        """The travel that is lost at each reversal."""
        self.valve_stuck = False
        self.frozen = False
        self.bad_quality = False
        self._start, self._pv_range = start, pv_range
        self._linkage, self._drifted = start.out, 0.0
        self._gauss = Random(seed).gauss
        self.measure(0.0, 0.0)

    def actuate(self, demand: float) -> float:
        """Move the valve, and give the plant's input as a deviation from the start."""
        if self.backlash:
            play = self.backlash / 2
            demand = min(max(self._linkage, demand - play), demand + play)
        self._linkage = demand
        if not self.valve_stuck and abs(demand - self.valve) > self.stiction:
            self.valve = demand
        return self.valve + self.load - self._start.out

    def measure(self, deviation: float, step: float) -> None:
        """Take the plant's output at the end of a step. The transmitter saturates at its range."""
        self._drifted += self.drift * step
        self.true_pv = pv = self._start.pv + deviation + self._drifted + self.pv_offset
        if self.noise:
            pv += self._gauss(0.0, self.noise)
        if not self.frozen:
            low, high = self._pv_range
            self.pv = pv if low <= pv <= high else low if pv < low else high
