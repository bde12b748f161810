"""The way back. It reads first and writes only what differs, so it can be run any number of times.

The same code ends a test, undoes a write of settings, and recovers after a crash.
"""

from __future__ import annotations

import asyncio
import math
from collections import Counter
from contextlib import suppress

import structlog

from ...config.schema import Loop
from ...connectors.base import LinkDown
from ...tuning.errors import LoopwrightError, NeedsPerson, Refusal
from ..journal import Held
from .door import MODE_ROLES, OLD_MODE, PULSED_ROLES, Door, LookAgain
from .leftovers import leftovers, out_of_reach, way_back
from .modes import CONTROL_MODES, hand_over, is_ours, request_mode, take_manual
from .staging import unstaged
from .station import Sample

log = structlog.get_logger()

LATE_WRITE_SECONDS = 15.0  # stalled servers have been seen to apply a write 8 s after it failed
RETRY_SECONDS = 0.25
ATTEMPTS = 3
MOST_UNLOCKS = 20  # some blocks lock again after each write
MANUAL_REQUESTS = ("mode", "mode_request", "mode_apply", "request_manual")


class _Stuck(Exception):
    """Nothing more may be written to this loop."""


class _Unreadable(Exception):
    """A tag that the next step depends on has bad quality."""


async def restore(door: Door, patience: float) -> list[str]:
    """Put back what the door's work changed. Returns sentences on whatever is not as found.

    With the link down it keeps trying for `patience` seconds. Raises NeedsPerson.
    """
    door.restoring, door.watch = True, None
    return await _Restore(door, patience).run()


def _let_go(held: Held) -> None:
    """Any manual from here on is somebody else's, unless a request of ours may yet land."""
    held.manual = any(role in held.doubts for role in MANUAL_REQUESTS)
    held.ours.pop("out", None)


class _Restore:
    def __init__(self, door: Door, patience: float) -> None:
        self.door, self.station, self.work = door, door.station, door.work
        self.patience = patience
        self.stuck: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        self.failures: Counter[tuple[str, str]] = Counter()
        self.doing = ("", "")
        self.taken: dict[str, str] = {}  # the mode in which somebody else was seen to have a loop

    async def run(self) -> list[str]:
        clock = self.station.clock
        deadline, quiet_since = clock.now() + self.patience, math.inf
        while True:
            try:
                sample = await self.station.sample()
                if await self._step(sample):
                    deadline = max(deadline, clock.now() + self.patience)
                    continue
            except LookAgain:
                self.failures[self.doing[0], "unlocked"] += 1
                if self.failures[self.doing[0], "unlocked"] > MOST_UNLOCKS:
                    self.stuck[self.doing[0]] = f"{self.doing[0]} keeps locking itself."
                continue
            except (LinkDown, _Unreadable) as error:
                if clock.now() >= deadline:
                    raise NeedsPerson(out_of_reach(self.work, error)) from None
                quiet_since = math.inf
            except LoopwrightError as error:
                self._failed(error)
            else:
                quiet_since = min(quiet_since, clock.now())
                doubtful = any(held.doubts for held in self.work.held.values())
                if not doubtful or clock.now() - quiet_since >= LATE_WRITE_SECONDS:
                    return self._ending(sample)
                deadline = clock.now() + self.patience
            await asyncio.sleep(RETRY_SECONDS)

    async def _step(self, sample: Sample) -> bool:
        """Make the next write, if there is one."""
        self.doing = ("", "")
        if not self.stuck and self.work.kind == "settings" and self.work.stage != "probation":
            try:
                if await self._settings(sample):
                    return True
            except _Stuck as reason:
                # With mixed settings, a loop that is in manual is safer left there.
                self.stuck = dict.fromkeys(self.work.held, str(reason))
        unreadable = None
        for loop in self.station.target.loops:
            try:
                if loop.name not in self.stuck and (
                    await self._loop(loop, sample) or await self._tidy(loop, sample)
                ):
                    return True
            except _Stuck as reason:
                self.stuck[loop.name] = str(reason)
            except _Unreadable as error:
                unreadable = error
            held, mode = self.work.held[loop.name], sample.modes[loop.name]
            theirs = held.released or not (held.manual or held.local)
            if theirs and mode in CONTROL_MODES and mode != held.mode:
                self.taken.setdefault(loop.name, mode)
        if unreadable:
            raise unreadable
        return False

    async def _settings(self, sample: Sample) -> bool:
        """Undo in reverse order, which passes through the same in-between states."""
        station, held = self.station, self.work.held
        for owner, role in self.work.order:
            self._need(sample, owner, role)
        changed = [
            (owner, role)
            for owner, role in reversed(self.work.order)
            if not station.matches(owner, role, sample[owner][role], held[owner].found[role])
        ]
        ours = [(o, r) for o, r in changed if is_ours(station, held[o], o, r, sample[o][r])]
        if changed and not ours and not any(role in held[o].doubts for o, role in changed):
            self.notes["settings"] = "Somebody else changed the settings, and theirs were kept."
            return False
        if ours != changed:
            raise _Stuck(f"{self.work.target} has settings that are neither the old nor the new.")
        if not changed:
            return False
        for loop in station.target.loops:
            self._require_leave(loop, sample)
            if self.work.in_manual and not self._in_our_manual(loop, sample):
                if held[loop.name].released:
                    raise _Stuck(f"{held[loop.name].released}, with its settings half written.")
                self.doing = (loop.name, "manual")
                await take_manual(self.door, loop)
                return True
        self.doing = owner, role = changed[0]
        await self.door.write(owner, role, held[owner].found[role], final=True)
        return True

    async def _loop(self, loop: Loop, sample: Sample) -> bool:
        """Output first, then mode, then the setpoint."""
        name, held = loop.name, self.work.held[loop.name]
        if held.local:
            return await self._back_to_cascade(loop, sample)
        if not self._in_our_manual(loop, sample):
            return await self._setpoint(loop, sample)
        out, goal = sample[name]["out"], held.found["out"]
        # If the output will not go back, the controller can do better with it than we can.
        gave_up = self.failures[name, "out"] >= ATTEMPTS
        if not self.station.matches(name, "out", out, goal) and not gave_up:
            self._require_leave(loop, sample)
            self.doing = (name, "out")
            await self._ramp(loop, out, goal)
            return True
        if held.mode == "manual":
            return False
        self._require_leave(loop, sample)
        self._mind_tracking(loop, sample)
        held.leaving, self.doing = True, (name, "mode")
        sample = await request_mode(self.door, loop, held.mode, sample)
        _let_go(held)
        if self._may_have_tracked(loop, sample):
            held.ours["sp"] = [sample[name]["sp"]]
        self.door.commit()
        return True

    def _may_have_tracked(self, loop: Loop, sample: Sample) -> bool:
        """A tracking setpoint moves on a little between our last look and the change of mode."""
        held, sp = self.work.held[loop.name], sample[loop.name]["sp"]
        ours = held.ours.get("sp", ()) if held.leaving and held.tracking else ()
        return any(abs(sp - one) <= 0.02 * loop.pv_span for one in ours)

    async def _back_to_cascade(self, loop: Loop, sample: Sample) -> bool:
        """The setpoint first, since the outer loop starts again from it. Then the mode."""
        name, held = loop.name, self.work.held[loop.name]
        if held.released:
            return False
        self._need(sample, name, "mode", "sp")
        mode, sp = sample.modes[name], sample[name]["sp"]
        moved = "sp" in held.ours and not self.station.matches(name, "sp", sp, held.found["sp"])
        if mode not in CONTROL_MODES:
            raise _Stuck(f"{name} is held in {mode}, and may fall back to the auto that we set.")
        if mode == "cascade":
            return False
        if mode != "auto":
            held.released = f"Somebody else put {name} in {mode}"
        elif moved and not is_ours(self.station, held, name, "sp", sp):
            held.released = f"Somebody else set {name}'s setpoint to {sp:.4g}"
        if held.released:
            return False
        self._require_leave(loop, sample)
        # If the setpoint will not go back, the outer loop can do better with it than we can.
        if moved and self.failures[name, "sp"] < ATTEMPTS:
            self.doing = (name, "sp")
            await self.door.write(name, "sp", held.found["sp"], final=True)
            return True
        self.doing = (name, "mode")
        await request_mode(self.door, loop, "cascade", sample)
        # Any auto from here on is somebody else's, unless a request of ours may yet land.
        held.local = any(role in held.doubts for role in MODE_ROLES)
        held.ours.pop("sp", None)
        self.door.commit()
        return True

    def _in_our_manual(self, loop: Loop, sample: Sample) -> bool:
        """Whether the loop is still in manual as we left it. If not, works out whose it is."""
        name, held = loop.name, self.work.held[loop.name]
        if held.released or not held.manual:
            return False
        self._need(sample, name, "mode", "out")
        mode, out, seen = sample.modes[name], sample[name]["out"], "out" in held.ours
        if mode == "manual":
            if not seen:  # our request took hold while we were not looking
                if abs(out - held.found["out"]) > held.wobble:
                    raise _Stuck(f"{name} is in manual at {out:.4g}, and we cannot tell whose.")
                held.found["out"], held.ours["out"] = out, [out]
            if is_ours(self.station, held, name, "out", out):
                beats = held.ours.get("heartbeat", [0.0])
                if held.mode != "manual" and 0 not in beats and sample[name]["heartbeat"] == 0:
                    # Had it been our manual, the watchdog would have ended it.
                    raise _Stuck(f"{name}'s watchdog has run out, and it is in manual even so.")
                return True
            if self.station.late and self.station.matches(name, "out", out, held.found["out"]):
                # A full disk may have kept our own last write out of the journal.
                raise _Stuck(f"{name} is in manual at its old output, and we cannot tell whose.")
            held.released = f"Somebody else moved {name}'s output to {out:.4g}"
        elif mode not in CONTROL_MODES:
            raise _Stuck(f"{name} is held in {mode}, and may fall back to the manual that we set.")
        elif mode == held.mode and not seen:
            held.found["out"] = out
        elif mode == held.mode and held.leaving:
            _let_go(held)
        else:
            hand_over(held, name, mode)
        return False

    async def _ramp(self, loop: Loop, out: float, goal: float) -> None:
        station, step = self.station, math.inf
        if loop.guard.max_rate:
            least = station.resolution(loop.name, "manual_out" if loop.tags.manual_out else "out")
            step = max(loop.guard.max_rate * station.target.sample_time, least)
        if abs(goal - out) <= step:
            await self.door.write(loop.name, "out", goal, final=True)
            return
        await self.door.write(loop.name, "out", out + math.copysign(step, goal - out))
        with suppress(Refusal):
            await self.door.beat()
        await asyncio.sleep(step / (loop.guard.max_rate or 1) / station.target.connection.speed)

    def _mind_tracking(self, loop: Loop, sample: Sample) -> None:
        """A setpoint that followed PV through our manual is ours to put back."""
        held, now = self.work.held[loop.name], sample[loop.name]
        moved = not self.station.matches(loop.name, "sp", now["sp"], held.found["sp"])
        if held.tracking is None and moved:
            held.tracking = abs(now["sp"] - now["pv"]) <= 0.01 * loop.pv_span
        if held.tracking and held.mode == "auto":
            self._need(sample, loop.name, "sp")
            held.ours["sp"] = [now["sp"]]

    async def _setpoint(self, loop: Loop, sample: Sample) -> bool:
        name, held = loop.name, self.work.held[loop.name]
        if held.released or "sp" not in held.ours:
            return False
        self._need(sample, name, "mode", "sp")
        sp, mode = sample[name]["sp"], sample.modes[name]
        if self.station.matches(name, "sp", sp, held.found["sp"]):
            return False
        if mode not in CONTROL_MODES:
            raise _Stuck(f"{name} is held in {mode}, with the setpoint still at {sp:.4g}.")
        if mode != held.mode:
            held.released = f"Somebody else put {name} in {mode}"
            return False
        if not is_ours(self.station, held, name, "sp", sp):
            unseen = self.station.late and held.leaving and held.tracking  # so it may have gone far
            if unseen or self._may_have_tracked(loop, sample):
                raise _Stuck(f"{name}'s setpoint is {sp:.4g}, and we cannot tell whose.")
            held.found["sp"] = sp
            self.notes[name] = f"Somebody else set {name}'s setpoint to {sp:.4g}, which was kept."
            return False
        self._require_leave(loop, sample)
        self.doing = (name, "sp")
        await self.door.write(name, "sp", held.found["sp"], final=True)
        held.leaving = False
        return True

    async def _tidy(self, loop: Loop, sample: Sample) -> bool:
        """Drop our requests, and disarm the watchdog: left armed, it would fight the operator."""
        name, held = loop.name, self.work.held[loop.name]
        rest = dict.fromkeys((*PULSED_ROLES, "apply", "heartbeat"), 0.0)
        rest |= unstaged(self.station, sample, name, {})
        if "mode_request" in held.ours and not held.released and sample.modes[name] == held.mode:
            rest = {"mode_request": held.found["mode_request"], **rest}
        for role, value in rest.items():
            if role in held.ours and sample[name][role] != value:
                self._need(sample, name, role)
                self.doing = (name, role)
                await self.door.write(name, role, value, final=True)
                return True
        return await self._lock(loop, sample)

    async def _lock(self, loop: Loop, sample: Sample) -> bool:
        name, held, tag = loop.name, self.work.held[loop.name], loop.tags.unlock
        if not tag or "unlock" not in held.ours:
            return False
        self._need(sample, name, "unlock")
        shut = loop.controller.unlock_codes[0] if tag.is_unread else held.found["unlock"]
        if sample[name]["unlock"] == shut and not tag.is_unread:
            return False
        self.doing = (name, "unlock")
        await self.door.write(name, "unlock", shut, final=True)
        self.door.opened.discard(name)
        if tag.is_unread:
            del held.ours["unlock"]
        return True

    def _need(self, sample: Sample, owner: str, *roles: str) -> None:
        if any((owner, role) in sample.faults for role in roles):
            raise _Unreadable(" ".join(self.station.problems(sample)))

    def _require_leave(self, loop: Loop, sample: Sample) -> None:
        """After time out of touch, the plant may have moved on from what we found."""
        if self.station.away > loop.guard.max_restore_age:
            raise _Stuck(
                f"{loop.name} was out of our sight for more than {loop.guard.max_restore_age:g} s, "
                "so nothing was written."
            )
        if self.station.late and sample[loop.name].get("override", 0) != 0:
            raise _Stuck(f"An interlock or override holds {loop.name}, so nothing was written.")

    def _failed(self, error: LoopwrightError) -> None:
        owner, role = self.doing
        log.warning("restoring failed", target=self.work.target, message=str(error))
        self.failures[owner, role] += 1
        if self.failures[owner, role] < ATTEMPTS:
            return
        if role == "sp" and self.work.held[owner].local:
            self.notes[owner] = f"{error} It was handed back to its outer loop from there."
        elif role == "out" and self.work.held[owner].mode != "manual":
            self.notes[owner] = f"{error} It was handed back to its controller from there."
        elif not owner:
            raise NeedsPerson(out_of_reach(self.work, error))
        elif role == "manual" or (owner, role) in self.work.order:
            self.stuck = dict.fromkeys(self.work.held, str(error))
        else:
            self.stuck[owner] = str(error)

    def _ending(self, sample: Sample) -> list[str]:
        notes = list(self.notes.values())
        for loop in self.station.target.loops:
            self._own_up(loop, sample)
            notes += leftovers(self.station, self.work.held[loop.name], loop.name, sample)
        if self.stuck:
            reasons = dict.fromkeys(self.stuck.values())
            raise NeedsPerson(" ".join([*reasons, *notes, way_back(self.work)]))
        return notes

    def _own_up(self, loop: Loop, sample: Sample) -> None:
        """A write in doubt may have been clamped unseen, or have landed on an operator's move."""
        name, held, mode = loop.name, self.work.held[loop.name], sample.modes[loop.name]
        if mode == "manual":
            role, what, theirs = "out", "output", not held.manual
        else:
            role, what, theirs = "sp", "setpoint", name in self.notes
        if mode != "cascade" and (theirs or held.released) and role in held.doubts:
            self.stuck[name] = (
                f"Look at {name}'s {what}, {sample[name][role]:.4g}: it may come from our last "
                f"write, of {held.doubts.pop(role):.4g}, which was not seen to land."
            )
        if self.taken.get(name, mode) != mode and held.doubts.keys() & {OLD_MODE, *MODE_ROLES}:
            self.stuck[name] = (
                f"Look at {name}'s mode. Somebody else had it in {self.taken[name]}, and our "
                f"request, which was not seen to land, may have put it in {mode}."
            )
