"""The setpoint test: the loop stays in auto, and its own controller moves the output."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ...tuning.errors import Refusal
from ..journal.recording import Trace
from .noise import SignalMonitor
from .plan import Plan, Room
from .rounds import repeat
from .sequencer import QUIET_SAMPLES, Sequencer, Steps
from .step_sizing import ANSWER, beyond_drift
from .swings import CUT

KICK = 0.35  # the share of the output's room that a step from rest may take at once
AFTER_KICK = 0.6  # the share that the output may be at after any step
TURN_BACK = 0.7  # the share that the output may be heading for
WIDTH = 4.0  # of the first steps, in times that PV takes to answer
WIDENING = 1.6


def setpoint(rooms: Sequence[Room], trace: Trace) -> Plan:
    """Step one loop's setpoint both ways. The notes give the `step` and PV's `noise`."""
    stepper = _Stepper(Sequencer(rooms, trace, "sp"))
    yield from repeat(stepper.sequencer, stepper.pattern)
    return {"step": stepper.amplitude, "noise": stepper.pv.noise}


class _Stepper:
    """The setpoint, and what has been learnt of how the controller's output follows it."""

    def __init__(self, sequencer: Sequencer) -> None:
        self.sequencer, self.room, self.pv = sequencer, sequencer.rooms[0], sequencer.monitors[0]
        room = self.room
        self.out = SignalMonitor(sequencer.trace, "out", 0, room.out_limits)
        self.limits = [0.98 * (limit - room.sp) for limit in room.sp_limits]
        if self.limits[0] >= self.limits[1]:
            raise Refusal(f"{room.name}: the setpoint has no room to move. Set max_sp_step.")
        self.glance = 3 * room.sample_time + 2 * max(room.block.scan_time, room.min_delay)
        settings, block = room.settings, room.block
        lag = max(block.derivative_lag(settings) + block.scan_time / 2, 1e-9)
        self.spike = abs(settings.kd) * block.c / lag  # over too soon for a sample to show it
        self.kick = abs(settings.kc) + self.spike  # output per unit of setpoint, at once
        self.amplitude = self.ceiling = self.answer_time = 0.0
        self.direction = 1

    def pattern(self, number: int) -> Steps[float]:
        sequencer = self.sequencer
        if number == 0:
            yield from self._soft_start()
            yield from self._await_answer()
        width = min(WIDTH * WIDENING**number * self.answer_time, sequencer.time_left / 5)
        for share in (0.7, 1.3, 0.7):
            yield from self._step(self.direction, share * width)
            self.direction *= -1
        while sequencer.offsets[0]:
            self._aim(0.0)
            yield from sequencer.hold("going back", self.glance, self._check_output)
        return self.answer_time

    def _soft_start(self) -> Steps[None]:
        """Measure the kick on small steps, since the profile may be wrong about it."""
        sequencer, out = self.sequencer, self.out
        out.calibrate(min(len(sequencer.trace.rows), QUIET_SAMPLES))
        if out.noise > out.room / 8:
            raise Refusal(
                f"{self.room.name}: noise alone moves the output through much of the room that "
                "the guard gives it. Raise max_step, or try a bump test."
            )
        self.ceiling = min(max(-self.limits[0], self.limits[1]), 0.5 * self.pv.room)
        self.direction = self.pv.roomier
        if abs(self.limits[self.direction > 0]) < self.ceiling / 2:
            self.direction *= -1
        self._resize()
        size = self.amplitude / 8
        for _ in range(3):
            before, was = out.mean(), sequencer.offsets[0]
            self._aim(self.direction * size)
            yield from sequencer.hold("finding a step size", self.glance, self._heading_out)
            if step := abs(sequencer.offsets[0] - was):
                jump = max(abs(out.mean(1, skip) - before) for skip in range(3))
                self.kick = self.spike + (jump + out.noise) / step
            self._resize()
            size *= 3
            if size >= self.amplitude or self._heading_out():
                return

    def _await_answer(self) -> Steps[None]:
        sequencer, pv = self.sequencer, self.pv
        start, patience = sequencer.now, 0.4 * sequencer.duration

        def answered() -> bool:
            held = sequencer.now - start
            window = 3 + min(int(held / sequencer.sample_time / 8), 20)
            band = ANSWER * pv.noise * math.sqrt(3 / window) + pv.noise / 2
            return abs(beyond_drift(pv, window, held)) > band

        while not answered():
            if sequencer.now - start >= patience:
                raise Refusal(
                    f"{self.room.name}: PV did not answer the setpoint in {patience:.3g} s. Check "
                    "that the valve moves; if it does, raise max_sp_step or max_duration, or try "
                    "a bump test."
                )
            yield from self._step(self.direction, start + patience - sequencer.now, answered)
            if self._heading_out():
                self.direction *= -1
        self.answer_time = sequencer.now - start + self.glance

    def _step(
        self, direction: int, seconds: float, until: Callable[[], object] = lambda: False
    ) -> Steps[None]:
        """Hold a step, but turn back before the output or PV goes too far."""
        sequencer = self.sequencer
        start = sequencer.now
        self._aim(direction * self.amplitude)

        def too_far() -> bool:
            outwards = direction * self.pv.offset() > 0
            return self._heading_out() or (
                outwards and sequencer.heading_beyond(CUT, self.answer_time)
            )

        phase = "setpoint up" if direction > 0 else "setpoint down"
        yield from sequencer.hold(phase, seconds, lambda: too_far() or until())
        # Turning back before PV has followed could pump up an oscillation: go more gently.
        if too_far() and sequencer.now - start < (1.5 * self.answer_time or math.inf):
            self.ceiling = 0.6 * self.amplitude
            self._resize()

    def _resize(self) -> None:
        self.amplitude = min(self.ceiling, KICK * self.out.room / max(self.kick, 1e-12))

    def _aim(self, offset: float) -> None:
        """Move the setpoint towards `offset`, as far as the output has room for the kick."""
        now = self.sequencer.offsets[0]
        way = math.copysign(1.0, offset - now)
        spare = AFTER_KICK * self.out.room - way * self.room.sign * self.out.offset(1)
        most = max(spare, 0.0) / max(self.kick, 1e-12)
        target = offset if abs(offset - now) <= most else now + way * most
        self.sequencer.offsets[0] = min(max(target, self.limits[0]), self.limits[1])

    def _heading_out(self) -> bool:
        """Whether the present step is driving the output towards the guard."""
        self._check_output()
        way = self.direction * self.room.sign
        rise = way * (self.out.mean(1) - self.out.mean(1, skip=1))
        earlier = way * (self.out.mean(1, skip=1) - self.out.mean(1, skip=2))
        ramp = max(min(rise, earlier), 0.0)  # a kick shows in one sample only, and is no slope
        ahead = way * self.out.offset(1) + ramp * self.glance / self.sequencer.sample_time
        return ahead > TURN_BACK * self.out.room

    def _check_output(self) -> None:
        if self.out.near_limit(1 - 1.5 * AFTER_KICK):
            raise Refusal(
                f"{self.room.name}: the controller took its output to {self.out.mean():.4g}, "
                "close to the guard. Try again when the plant is calm, or try a bump test."
            )
