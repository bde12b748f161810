"""Find out how far one output may go in manual, starting from nothing but the guard."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...tuning.errors import Refusal
from .noise import SMOOTHING, SignalMonitor
from .sequencer import Sequencer, Steps
from .swings import AIM, Swings

ANSWER = 4.0  # noise deviations by which PV must move to have answered
HIGHEST_GAIN = 7.0  # percent per percent: the first step is safe on a process up to this
LATEST_COUPLING = 6.0  # times the slower of two loops: a PV that is silent so long is left out
QUICKEST = 30  # samples on a stair, however short the dead time is said to be
LONGEST_WINDOW = 24  # samples that a faint answer is averaged over


class StepSizer(Swings):
    """Swings whose size and pace are learnt from a soft first step and the step back."""

    def __init__(self, sequencer: Sequencer, index: int) -> None:
        super().__init__(sequencer, index)
        self._furthest = 0.0  # PV's offset after the first step
        self._risen = 0.0  # when the soft start reached its latest stair
        self._band, self._window = 0.0, SMOOTHING  # what showed PV's answer, and its smoothing
        self._heard: dict[int, float] = {}  # seconds from a stair until each PV first answered

    def probe(self) -> Steps[None]:
        """Step softly until PV answers, step back until it turns, and size the swings by that.

        Only the turn shows everything that the step had set going, so nothing grows before it.
        """
        sequencer, monitor = self.sequencer, self.monitor
        start = sequencer.now
        sequencer.peak = 0.0
        yield from self.climb()
        slowest = yield from self._await_others(start)
        pushed, window = self.direction, self._window
        for k, other in enumerate(sequencer.monitors):
            moved = beyond_drift(other, window, sequencer.now - start)
            least = self._band if other is monitor else ANSWER * other.noise
            self._signs[k] = pushed * int(np.sign(moved)) * (abs(moved) > least)
        self.sign = self._signs[self.index] or self.sign or pushed * int(np.sign(monitor.offset()))
        reversed_at, first = sequencer.now, self.amplitude
        turn = yield from self._turn_back(reversed_at - start)
        # One move against the controller's action proves nothing, so neither sign is relied on.
        self._signs[self.index] = self.sign * (self.sign * self.room.sign >= 0)
        sequencer.turns[self.index] = max(turn, 4 * sequencer.sample_time, 2 * monitor.hold)
        self.horizon = max(self.turn, slowest)
        tried = min(reversed_at - start, self.turn)
        cause = self._mean_offset(reversed_at - tried, reversed_at)
        self.effect = max(self._furthest, self._band) / cause
        if self.amplitude == first:
            self.resize(cause)
            self._proven = tried
        else:  # the peak was a load's, and the step that turned PV is the only one known to work
            self._proven, sequencer.peak = self.turn / 2, 0.0

    def _turn_back(self, answer: float) -> Steps[float]:
        """Step back until PV turns, and return the seconds that this took.

        If PV carries on, a load is moving it or the valve has not followed, so the step grows, and
        goes the way that the controller would take it.
        """
        sequencer, monitor = self.sequencer, self.monitor
        way, direction = self.direction * self.sign, -self.direction
        furthest, mark, risen = -math.inf, -math.inf, sequencer.now
        soonest = 1.5 * (sequencer.now - self._risen) + 4 * sequencer.sample_time + monitor.hold

        def turned() -> bool:
            nonlocal furthest, mark, risen
            level = way * monitor.offset(self._window)
            furthest = max(furthest, level)
            if level > mark + max(self._band / 2, 0.05 * furthest):
                mark, risen = level, sequencer.now
            # With no room to push back, a slow PV only stops.
            stopped = direction == -self.side and sequencer.now - risen > soonest / 1.5
            return stopped or level < furthest - max(0.7 * self._band, 0.1 * furthest)

        def over() -> bool:
            overdue = sequencer.now - self._risen > soonest
            return turned() or (overdue and way * monitor.offset() > AIM * monitor.room)

        for _ in range(3):
            self._risen = sequencer.now
            self._set(direction, self.amplitude)
            longest = max(3 * answer + 10 * sequencer.sample_time, self._stairs()[0][1] / 2)
            yield from sequencer.hold(self.say("stepping back"), longest + 2 * monitor.hold, over)
            if turned():
                self.sign, self._furthest = -direction * way, furthest
                return sequencer.now - self._risen
            direction = -way * self.room.sign or direction
            self.amplitude = min(2.5 * self.amplitude, self.reach)
        raise Refusal(
            f"{self.room.name}: PV went from {monitor.base:.4g} to {monitor.mean():.4g}, and did "
            "not turn when the output was moved against it. The test cannot tell why. On a plant "
            "that is never still, or unstable, test in auto: --experiment multisine."
        )

    def _stairs(self) -> list[tuple[float, float]]:
        """The soft start: each size, and how long to wait for an answer to it.

        Growing the step inside the dead time is growing it blindly. So the first wait covers any
        dead time that leaves room for a test, or twice the one that the site file gives. But a loop
        that was found in auto is stable under its controller, so the step may always grow as fast
        as that would move the output for an error of AIM of the room.
        """
        sequencer, room = self.sequencer, self.room
        tightest = min(
            g.room / r.pv_span for g, r in zip(sequencer.monitors, sequencer.rooms, strict=True)
        )
        first = min(max(tightest * room.out_span / HIGHEST_GAIN, self.reach / 27), self.reach / 4)
        sizes = np.geomspace(first, self.reach, 3 if self.reach < 8 * first else 4).tolist()
        time = sequencer.duration / len(sequencer.rooms)
        waits = [0.2 * time] + [0.25 * time / (len(sizes) - 1)] * (len(sizes) - 1)
        quickest = QUICKEST * sequencer.sample_time + 3 * self.monitor.hold
        if room.delay is not None:
            waits[:-1] = [max(2 * room.delay, quickest)] * (len(sizes) - 1)
        elif room.mode != "manual" and room.settings.ki and len(sequencer.rooms) == 1:
            kick = AIM * self.monitor.room * abs(room.settings.kc)
            for k, size in enumerate(sizes[1:]):
                due = room.settings.ti * (size / kick - 1) - sum(waits[:k])
                waits[k] = min(waits[k], max(due, quickest))
        waits[-1] = max(0.45 * time - sum(waits[:-1]), waits[0] * (room.delay is not None))
        return list(zip(sizes, waits, strict=True))

    def climb(self) -> Steps[float]:
        """Go up the stairs until PV answers. Return the seconds that it took on the last."""
        sequencer, monitor = self.sequencer, self.monitor
        start, direction = sequencer.now, self.side or self.room.sign * monitor.roomier
        way = direction * self.room.sign or monitor.roomier
        stair, first_sign, dip, patience = 0, math.inf, 0.0, math.inf

        def moved() -> float:
            """How far PV has gone the expected way, averaged for longer the longer it takes."""
            waited = int((sequencer.now - self._risen) / sequencer.sample_time / 3) * monitor.white
            self._window = min(max(SMOOTHING * 2**stair, waited), LONGEST_WINDOW)
            calm = math.sqrt(SMOOTHING / self._window) if monitor.hold == 0 or monitor.white else 1
            self._band = min(ANSWER * monitor.noise * calm, AIM * monitor.room)
            return way * beyond_drift(monitor, self._window, sequencer.now - start)

        def answered() -> bool:
            nonlocal first_sign, dip, patience
            if abs(level := moved()) > self._band:
                first_sign = min(first_sign, sequencer.now - start)
            # A PV that starts the wrong way may yet come right, so it is given some room.
            dip = max(dip, -level)
            if dip > 2 * self._band and -level < dip / 4:  # coming back, which shows its speed
                patience = min(patience, 3 * (sequencer.now - self._risen))
            coasting = min(first_sign, sequencer.now - start) / 2
            # In a group, another PV may be the one that calls for a halt.
            credible = abs(level) > self._band / 2 or len(sequencer.rooms) > 1 or sequencer.others
            return level > self._band or bool(credible and sequencer.heading_beyond(AIM, coasting))

        def over() -> bool:
            self._hear_others(start)
            return answered() or sequencer.now - self._risen > patience

        for stair, (size, wait) in enumerate(self._stairs()):  # noqa: B007
            self.amplitude, self._risen, dip = size, sequencer.now, 0.0
            sequencer.areas[self.index] = 0.0  # a stair with no answer has left nothing to cancel
            self._set(direction, self.amplitude)
            yield from sequencer.hold(self.say("finding a step size"), wait, over)
            if answered() or (sequencer.peak > AIM / 2 and abs(moved()) > self._band):
                return sequencer.now - self._risen
            if sequencer.peak > AIM:
                break
        if abs(moved()) <= self._band:
            raise Refusal(
                f"{self.room.name}: PV did not answer an output step of {self.amplitude:.3g} in "
                f"{sequencer.now - start:.3g} s by more than it moves by itself. Raise max_step or "
                "max_duration, or see whether the valve moves. On a plant that is never still, "
                "test in auto: --experiment multisine."
            )
        return sequencer.now - self._risen

    def _await_others(self, start: float) -> Steps[float]:
        """Hold on for the group's other PVs, which may answer later. Return the slowest's time."""
        sequencer = self.sequencer
        if len(sequencer.rooms) == 1:
            return 0.0
        own = self._heard[self.index] = sequencer.now - self._risen

        def done() -> bool:
            self._hear_others(start)
            slowest = max(self._heard.values())
            silent = (turn for k, turn in enumerate(sequencer.turns) if k not in self._heard)
            wait = max(1.5 * slowest, *(LATEST_COUPLING * max(own, turn) for turn in silent), 0.0)
            return sequencer.now - self._risen >= wait or sequencer.heading_beyond(AIM, slowest)

        patience = max(0.15 * sequencer.duration / len(sequencer.rooms) - own, own / 2)
        yield from sequencer.hold(self.say("watching the other loops"), patience, done)
        return max(self._heard.values())

    def _hear_others(self, start: float) -> None:
        """Note each PV that answers, even if it is only for a moment."""
        now = self.sequencer.now
        for k, monitor in enumerate(self.sequencer.monitors):
            if (
                k != self.index
                and abs(beyond_drift(monitor, 6, now - start)) > ANSWER * monitor.noise
            ):
                self._heard.setdefault(k, now - self._risen)

    def _mean_offset(self, start: float, end: float) -> float:
        rows = (row for row in self.sequencer.trace.rows if start - 1e-9 <= row.t < end)
        offsets = [abs(row.out[self.index] - self.room.out) for row in rows]
        return sum(offsets) / len(offsets) if any(offsets) else self.amplitude


def in_turn(
    sizers: Sequence[StepSizer], pattern: Callable[[StepSizer, int], Steps[None]], number: int
) -> Steps[None]:
    """Run round `number` on each output while the others hold."""
    for sizer in sizers:
        sequencer = sizer.sequencer
        if sizer.index:
            yield from sequencer.hold("watching PV settle", 2 * sizers[sizer.index - 1].pace)
        if number == 0:
            if sizer.index:
                yield from sequencer.listen("watching PV settle")
            yield from sizer.probe()
        else:
            for monitor in sequencer.monitors:  # a load may have moved it
                monitor.base = monitor.mean(8)
            sequencer.peak = 0.0
        yield from pattern(sizer, number)


def beyond_drift(monitor: SignalMonitor, window: int, seconds: float) -> float:
    """How far a signal has gone beyond where its drift, kept up or not, could have taken it."""
    offset, drifted = monitor.offset(window), monitor.drift * seconds
    return offset - min(max(offset, min(drifted, 0.0)), max(drifted, 0.0))
