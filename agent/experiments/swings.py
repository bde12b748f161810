"""Swing one output in manual, and stop each swing before any PV goes too far."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...tuning.errors import Refusal
from .noise import SMOOTHING
from .plan import Notes, note_key
from .sequencer import Sequencer, Steps

AIM = 0.4  # the share of its room that a swing should take PV through
CUT = 0.65  # a step is cut short when PV is heading for this share
MOST_GROWTH = 4.0
ONE_SIDED = 0.1  # an output with less room on one side than this share of the other's


class Strayed(Exception):
    """Something stronger than the test is carrying a PV away."""


class Swings:
    """One loop's output, and what has been learnt of how fast and how far the PVs follow it."""

    def __init__(self, sequencer: Sequencer, index: int) -> None:
        self.sequencer, self.index = sequencer, index
        self.room, self.monitor = sequencer.rooms[index], sequencer.monitors[index]
        low, high = self._room = [0.98 * (limit - self.room.out) for limit in self.room.out_limits]
        self._limits = (max(low, -3 * high), min(high, -3 * low))  # so that swings can balance
        self.side = 0  # the way that the output can go, if it cannot go both
        if min(-low, high) <= ONE_SIDED * max(-low, high) or self.monitor.facing:
            self.side, self._limits = (1 if high > -low else -1), (low, high)
        self.side = self.room.sign * self.monitor.facing or self.side
        self.reach = max(-self._limits[0], self._limits[1])
        if self.side:
            self.reach = abs(self._limits[self.side > 0])
        if not self.reach:
            raise Refusal(
                f"{self.room.name}: the output, at {self.room.out:g}, has no room to move. Widen "
                "out_limits."
            )
        self.amplitude = 0.0
        self.direction = 0  # of the latest step
        self.sign = self.room.sign  # of the gain, as PV has shown it
        self.horizon = 0.0  # seconds that the slowest PV of the group takes to answer or turn
        self.effect = 0.0  # roughly how far PV goes for a unit of output, held for one turn
        self.settling = 3.0  # turns for which PV is watched after a pattern
        self.period = 0.0  # the ultimate period in seconds, once a model has given it
        self._proven = 0.0  # seconds for which a step of `amplitude` is known to be safe
        self._signs = [0] * len(sequencer.rooms)  # of each PV's gain; zero if it is not known
        self._since = 0.0  # when the output last changed direction

    @property
    def turn(self) -> float:
        return self.sequencer.turns[self.index]

    @property
    def pace(self) -> float:
        """The unit of a pattern's times. The group's slower PVs need only have answered."""
        return max(self.turn, self.horizon / 2)

    def say(self, doing: str) -> str:
        return doing if len(self.sequencer.rooms) == 1 else f"{self.room.name}: {doing}"

    def expect(self, seconds: float) -> None:
        """Tell the operator that this pattern, the others' and the wait after them take so long."""
        patterns = len(self.sequencer.rooms) - self.index
        self.sequencer.expected_end = self.sequencer.now + patterns * (
            seconds + self.settling * self.pace
        )

    def notes(self, **values: float) -> Notes:
        """These values and PV's noise, named as `step` alone or `step.LOOP` in a group."""
        values["noise"] = self.monitor.noise
        return {note_key(key, self.sequencer.rooms, self.index): x for key, x in values.items()}

    def resize(self, cause: float, most: float = MOST_GROWTH) -> None:
        """Scale the swings by the peak that an offset of size `cause` has just brought about."""
        # A tour is made because the gain changes, so each of its tests keeps nearer its point.
        aim = AIM / 2 if self.sequencer.brisk else AIM
        growth = min(aim / max(self.sequencer.peak, 1e-9), most)
        fastest = (self.room.max_rate or math.inf) * self.turn
        self.amplitude = min(cause * growth, max(fastest, cause), self.reach)
        self._proven /= max(self.amplitude / cause, 1.0)
        self.sequencer.peak = 0.0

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
        yield from self.sequencer.hold(
            self.say(phase), seconds, lambda: self._require_control() or until() or self.too_far()
        )

    def level_off(self, longest: float) -> Steps[None]:
        """Cancel what is left of the moves so far, and put the output back."""
        sequencer = self.sequencer
        area = self._area()
        direction = -1 if area > 0 else 1
        blocked = direction == self.direction and self.too_far()
        if abs(area) > self.amplitude * sequencer.sample_time and not (blocked or self.side):
            yield from self.step(
                direction, longest, lambda: direction * self._area() >= 0, phase="levelling off"
            )
        sequencer.offsets[self.index] = 0.0
        self.direction = 0

    def bring_back(self) -> Steps[bool]:
        """Push a PV back if it has strayed, since its controller may be sluggish. Say if it had."""
        sequencer, monitor = self.sequencer, self.monitor
        way = 1 if monitor.offset() > 0 else -1
        direction, size = -way * self._signs[self.index], self.amplitude
        if not direction or self.side or math.isinf(self.turn):
            return False
        samples = self.turn / sequencer.sample_time
        lasting = way * monitor.offset(round(3 * samples)) > AIM / 2 * monitor.room  # not a swing
        coasting = self._unchecked(way, 0.6) and monitor.heading_beyond(CUT, 2 * samples)
        if not (lasting or coasting) or way * monitor.ahead(2 * samples) < AIM * monitor.room:
            return False

        def back() -> bool:
            return way * monitor.ahead(2 * samples) < 0

        phase = self.say("bringing PV back")
        for _ in range(8):
            size *= 2 if self._unchecked(way, 0.3) else 1.25
            sequencer.offsets[self.index] = min(max(direction * size, self._room[0]), self._room[1])
            if (yield from sequencer.hold(phase, self.turn, back)):
                break
        self.direction = 0
        return True

    def _require_control(self) -> bool:
        """Raise Strayed if PV goes on outwards, long after the output was moved against it."""
        monitor, sequencer = self.monitor, self.sequencer
        outwards = -self._signs[self.index] * self.direction
        if self.side or sequencer.now - self._since < 2 * self.horizon:
            return False
        # A slow PV coasts on for a while, but ever more slowly.
        far = AIM * (0.6 if self._unchecked(outwards, 0.9) else 1.6) * monitor.room
        samples = 4 * self.horizon / sequencer.sample_time
        if outwards * monitor.offset() > far and monitor.heading_beyond(CUT, samples):
            raise Strayed
        return False

    def _unchecked(self, way: int, share: float) -> bool:
        """Whether PV goes that way, and has kept at least that share of its speed."""
        count = max(round(self.horizon / self.sequencer.sample_time / 3), SMOOTHING)
        now, before, earlier = (way * self.monitor.mean(count, k * count) for k in range(3))
        return now - before > max(share * (before - earlier), self.monitor.noise)

    def _area(self) -> float:
        """What the moves would add up to if the output went back now: a level's net change."""
        offset = self.sequencer.trace.last.out[self.index] - self.room.out
        ramp = abs(offset) / self.room.max_rate if self.room.max_rate else 0.0
        return self.sequencer.areas[self.index] + offset * (ramp + self.sequencer.sample_time) / 2

    def _set(self, direction: int, size: float) -> None:
        if direction != self.direction:
            self.direction, self._since = direction, self.sequencer.now
        low, high = self._limits
        self.sequencer.offsets[self.index] = min(max(direction * size, low), high)

    def too_far(self) -> bool:
        """Whether this step is taking a PV too far, as opposed to bringing one back."""
        held = self.sequencer.now - self._since
        ramp = 2 * self.amplitude / self.room.max_rate if self.room.max_rate else 0.0
        # A PV that is still gathering speed takes about as long to stop as it has been pushed.
        samples = (max(self.horizon, 0.7 * held) + ramp / 2) / self.sequencer.sample_time
        turn = self.horizon / self.sequencer.sample_time
        own = (
            sign * self.direction * monitor.offset() >= 0
            and (monitor.heading_beyond(CUT, samples) or monitor.speeding_beyond(1.0, turn))
            for monitor, sign in zip(self.sequencer.monitors, self._signs, strict=True)
        )
        seconds = samples * self.sequencer.sample_time
        return held >= self._proven and (
            any(own) or self.sequencer.others_heading_beyond(CUT, seconds)
        )
