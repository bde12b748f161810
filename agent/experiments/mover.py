"""Move one output in manual: find out how far it may go, then swing it safely."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...tuning.errors import Refusal
from .gauge import SMOOTHING, Gauge
from .pilot import Pilot, Steps
from .plan import Notes, note_key

AIM = 0.4  # the share of its room that a swing should take PV through
CUT = 0.65  # a step is cut short when PV is heading for this share
ANSWER = 4.0  # noise deviations by which PV must move to have answered
HIGHEST_GAIN = 7.0  # percent per percent: the first step is safe on a process up to this
MOST_GROWTH = 4.0
LATEST_COUPLING = 6.0  # times the slower of two loops: a PV that is silent so long is left out
QUICKEST = 30  # samples on a stair, however short the dead time is said to be


class Mover:
    """One loop's output, and what has been learnt of how fast and how far the PVs follow it."""

    def __init__(self, pilot: Pilot, index: int) -> None:
        self.pilot, self.index = pilot, index
        self.room, self.gauge = pilot.rooms[index], pilot.gauges[index]
        low, high = (0.98 * (limit - self.room.out) for limit in self.room.out_limits)
        self._limits = (max(low, -3 * high), min(high, -3 * low))  # so that swings can balance
        self.reach = max(-self._limits[0], self._limits[1])
        if low >= 0 or high <= 0:
            raise Refusal(
                f"{self.room.name}: the output, at {self.room.out:g}, has no room to move both "
                "ways. Widen out_limits."
            )
        self.amplitude = 0.0
        self.direction = 0  # of the latest step
        self.sign = self.room.sign  # of the gain, as PV has shown it
        self.horizon = 0.0  # seconds that the slowest PV of the group takes to answer or turn
        self._proven = 0.0  # seconds for which a step of `amplitude` is known to be safe
        self._signs = [0] * len(pilot.rooms)  # of each PV's gain; zero if it is not known
        self._since = 0.0  # when the output last changed direction
        self._risen = 0.0  # when the soft start reached its latest stair
        self._heard: dict[int, float] = {}  # seconds from a stair until each PV first answered

    @property
    def turn(self) -> float:
        return self.pilot.turns[self.index]

    @property
    def pace(self) -> float:
        """The unit of a pattern's times. The group's slower PVs need only have answered."""
        return max(self.turn, self.horizon / 2)

    def say(self, doing: str) -> str:
        return doing if len(self.pilot.rooms) == 1 else f"{self.room.name}: {doing}"

    def notes(self, **values: float) -> Notes:
        """These values and PV's noise, named as `step` alone or `step.LOOP` in a group."""
        values["noise"] = self.gauge.noise
        return {note_key(key, self.pilot.rooms, self.index): x for key, x in values.items()}

    def probe(self) -> Steps[None]:
        """Step softly until PV answers, step back until it turns, and size the swings by that.

        Only the turn shows everything that the step had set going, so nothing grows before it.
        """
        pilot, gauge = self.pilot, self.gauge
        start = pilot.now
        pilot.peak = 0.0
        band, window = yield from self._climb()
        slowest = yield from self._await_others(start)
        pushed = self.direction
        self.sign = pushed if gauge.offset(window) > 0 else -pushed
        for k, other in enumerate(pilot.gauges):
            moved = beyond_drift(other, window, pilot.now - start)
            self._signs[k] = pushed * int(np.sign(moved)) * (abs(moved) > ANSWER * other.noise)
        self._signs[self.index] = self.sign
        reversed_at, furthest = pilot.now, -math.inf

        def turned() -> bool:
            nonlocal furthest
            level = pushed * self.sign * gauge.offset(window)
            furthest = max(furthest, level)
            return level < furthest - max(0.7 * band, 0.1 * furthest)

        self._set(-pushed, self.amplitude)
        longest = 3 * (reversed_at - start) + 10 * pilot.sample_time
        if not (yield from pilot.hold(self.say("stepping back"), longest, turned)):
            raise Refusal(
                f"{self.room.name}: PV moved, but did not come back when the output did. Either "
                "an upset moved it, or the valve sticks. Try again when the plant is calm, and if "
                "this repeats, have the valve checked."
            )
        pilot.turns[self.index] = max(pilot.now - reversed_at, 4 * pilot.sample_time)
        self.horizon = max(self.turn, slowest)
        self._proven = min(reversed_at - start, self.turn)
        self.resize(self._mean_offset(reversed_at - self._proven, reversed_at))

    def resize(self, cause: float, most: float = MOST_GROWTH) -> None:
        """Scale the swings by the peak that an offset of size `cause` has just brought about."""
        growth = min(AIM / max(self.pilot.peak, 1e-9), most)
        fastest = (self.room.max_rate or math.inf) * self.turn
        self.amplitude = min(cause * growth, max(fastest, cause), self.reach)
        self.pilot.peak = 0.0

    def step(
        self,
        direction: int,
        seconds: float,
        until: Callable[[], object] = lambda: False,
        share: float = 1.0,
        phase: str | None = None,
    ) -> Steps[None]:
        """Hold `share` of the amplitude, but stop before any PV goes too far."""
        self._set(direction, share * self.amplitude)
        phase = phase or ("stepping up" if direction > 0 else "stepping down")
        yield from self.pilot.hold(self.say(phase), seconds, lambda: until() or self._too_far())

    def level_off(self, longest: float) -> Steps[None]:
        """Cancel what is left of the moves so far, and put the output back."""
        pilot = self.pilot
        area = self._area()
        direction = -1 if area > 0 else 1
        blocked = direction == self.direction and self._too_far()
        if abs(area) > self.amplitude * pilot.sample_time and not blocked:
            yield from self.step(
                direction, longest, lambda: direction * self._area() >= 0, phase="levelling off"
            )
        pilot.offsets[self.index] = 0.0
        self.direction = 0

    def _area(self) -> float:
        """What the moves would add up to if the output went back now: a level's net change."""
        offset = self.pilot.trace.last.out[self.index] - self.room.out
        ramp = abs(offset) / self.room.max_rate if self.room.max_rate else 0.0
        return self.pilot.areas[self.index] + offset * (ramp + self.pilot.sample_time) / 2

    def _set(self, direction: int, size: float) -> None:
        if direction != self.direction:
            self.direction, self._since = direction, self.pilot.now
        low, high = self._limits
        self.pilot.offsets[self.index] = min(max(direction * size, low), high)

    def _too_far(self) -> bool:
        """Whether this step is taking a PV too far, as opposed to bringing one back."""
        held = self.pilot.now - self._since
        ramp = 2 * self.amplitude / self.room.max_rate if self.room.max_rate else 0.0
        # A PV that is still gathering speed takes about as long to stop as it has been pushed.
        samples = (max(self.horizon, 0.7 * held) + ramp / 2) / self.pilot.sample_time
        return held >= self._proven and any(
            gauge.heading_beyond(CUT, samples) and sign * self.direction * gauge.offset() >= 0
            for gauge, sign in zip(self.pilot.gauges, self._signs, strict=True)
        )

    def _stairs(self) -> list[tuple[float, float]]:
        """The soft start: each size, and how long to wait for an answer to it.

        Growing the step inside the dead time is growing it blindly. So the first wait covers any
        dead time that leaves room for a test, or twice the one that the site file gives.
        """
        pilot, room = self.pilot, self.room
        tightest = min(g.room / r.pv_span for g, r in zip(pilot.gauges, pilot.rooms, strict=True))
        first = min(max(tightest * room.out_span / HIGHEST_GAIN, self.reach / 27), self.reach / 4)
        sizes = np.geomspace(first, self.reach, 3 if self.reach < 8 * first else 4).tolist()
        time = pilot.duration / len(pilot.rooms)
        waits = [0.2 * time] + [0.25 * time / (len(sizes) - 1)] * (len(sizes) - 1)
        if room.delay is not None:
            waits[:-1] = [max(2 * room.delay, QUICKEST * pilot.sample_time)] * (len(sizes) - 1)
            waits[-1] = max(0.45 * time - sum(waits[:-1]), waits[0])
        return list(zip(sizes, waits, strict=True))

    def _climb(self) -> Steps[tuple[float, int]]:
        """Go up the stairs until PV answers. Return the band and the smoothing that showed it."""
        pilot, gauge = self.pilot, self.gauge
        start, direction = pilot.now, self.room.sign * gauge.roomier
        band, window, first_sign, dip, patience = 0.0, 0, math.inf, 0.0, math.inf

        def answered() -> bool:
            nonlocal first_sign, dip, patience
            moved = gauge.roomier * beyond_drift(gauge, window, pilot.now - start)
            if abs(moved) > band:
                first_sign = min(first_sign, pilot.now - start)
            # A PV that starts the wrong way may yet come right, so it is given some room.
            dip = max(dip, -moved)
            if dip > 2 * band and -moved < dip / 4:  # it is coming back, which shows its speed
                patience = min(patience, 3 * (pilot.now - self._risen))
            coasting = min(first_sign, pilot.now - start) / 2
            return moved > band or pilot.heading_beyond(AIM, coasting)

        def over() -> bool:
            self._hear_others(start)
            return answered() or pilot.now - self._risen > patience

        for stair, (size, wait) in enumerate(self._stairs()):
            self.amplitude, self._risen, dip = size, pilot.now, 0.0
            pilot.areas[self.index] = 0.0  # a stair with no answer has left nothing to cancel
            window = SMOOTHING * 2**stair
            band = min(ANSWER * gauge.noise / math.sqrt(2**stair), AIM * gauge.room)
            self._set(direction, self.amplitude)
            yield from pilot.hold(self.say("finding a step size"), wait, over)
            if answered():
                return band, window
            if pilot.peak > AIM / 2 and abs(beyond_drift(gauge, window, pilot.now - start)) > band:
                return band, window
            if pilot.peak > AIM:
                break
        if abs(beyond_drift(gauge, window, pilot.now - start)) <= band:
            raise Refusal(
                f"{self.room.name}: PV did not answer an output step of {self.amplitude:.3g} in "
                f"{pilot.now - start:.3g} s. Check that the valve moves; if it does, raise "
                "max_step or max_duration."
            )
        return band, window

    def _await_others(self, start: float) -> Steps[float]:
        """Hold on for the group's other PVs, which may answer later. Return the slowest's time."""
        pilot = self.pilot
        if len(pilot.rooms) == 1:
            return 0.0
        own = self._heard[self.index] = pilot.now - self._risen

        def done() -> bool:
            self._hear_others(start)
            slowest = max(self._heard.values())
            silent = (turn for k, turn in enumerate(pilot.turns) if k not in self._heard)
            wait = max(1.5 * slowest, *(LATEST_COUPLING * max(own, turn) for turn in silent), 0.0)
            return pilot.now - self._risen >= wait or pilot.heading_beyond(AIM, slowest)

        patience = max(0.15 * pilot.duration / len(pilot.rooms) - own, own / 2)
        yield from pilot.hold(self.say("watching the other loops"), patience, done)
        return max(self._heard.values())

    def _hear_others(self, start: float) -> None:
        """Note each PV that answers, even if it is only for a moment."""
        now = self.pilot.now
        for k, gauge in enumerate(self.pilot.gauges):
            if k != self.index and abs(beyond_drift(gauge, 6, now - start)) > ANSWER * gauge.noise:
                self._heard.setdefault(k, now - self._risen)

    def _mean_offset(self, start: float, end: float) -> float:
        rows = (row for row in self.pilot.trace.rows if start - 1e-9 <= row.t < end)
        offsets = [abs(row.out[self.index] - self.room.out) for row in rows]
        return sum(offsets) / len(offsets) if any(offsets) else self.amplitude


def in_turn(
    movers: Sequence[Mover], pattern: Callable[[Mover, int], Steps[None]], number: int
) -> Steps[float]:
    """Run round `number` on each output while the others hold. Return the last one's pace."""
    for mover in movers:
        pilot = mover.pilot
        if mover.index:
            yield from pilot.hold("watching PV settle", 2 * movers[mover.index - 1].pace)
        if number == 0:
            if mover.index:
                yield from pilot.listen("watching PV settle")
            yield from mover.probe()
        else:
            for gauge in pilot.gauges:  # a load may have moved it
                gauge.base = gauge.mean(8)
            pilot.peak = 0.0
        yield from pattern(mover, number)
    return movers[-1].pace


def beyond_drift(gauge: Gauge, window: int, seconds: float) -> float:
    """How far a signal has gone beyond where its drift, kept up or not, could have taken it."""
    offset, drifted = gauge.offset(window), gauge.drift * seconds
    return offset - min(max(offset, min(drifted, 0.0)), max(drifted, 0.0))
