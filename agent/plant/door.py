"""The one door to the plant. Every write is permitted, journalled, sent once and read back."""

from __future__ import annotations

import asyncio
import math
from collections.abc import Callable

import structlog

from ...config.schema import Loop, Tag
from ...config.schema.loop import STAGED
from ...connectors.base import Outcome
from ...connectors.profile import same
from ...tuning.errors import Refusal
from ..journal import Journal, JournalError, Work
from .staging import stage
from .station import Sample, Station
from .target import Target

log = structlog.get_logger()

PULSED_ROLES = ("mode_apply", "request_manual", "request_auto", "request_cascade")
MODE_ROLES = ("mode", "mode_request", *PULSED_ROLES)
OLD_MODE = "old mode"  # a doubt of its own, since one about "mode" is about the mode that we need


class WriteFailed(Refusal):
    """A write was refused, or did not read back."""


class LookAgain(Exception):
    """The block had to be unlocked first, so what the caller last saw is out of date."""


def _at_once(sample: Sample) -> bool:
    """A command that cannot be read back has only its acknowledgement to show."""
    return True


def require_writable(target: Target) -> None:
    if not target.connection.writable:
        raise Refusal(
            f"{target.name}'s connection is read-only, so nothing was written. To allow writes, "
            f"set writable = true in [connections.{target.loops[0].connection}]."
        )


def reach(loop: Loop, role: str, found: float) -> tuple[float, float]:
    """How far the guard lets the output or the setpoint go from where it was `found`."""
    guard = loop.guard
    limits, step = (
        (guard.pv_limits, guard.max_sp_step or 0.0)
        if role == "sp"
        else (guard.out_limits, guard.max_step)
    )
    return max(limits[0], found - step), min(limits[1], found + step)


class Door:
    """Writes what one journalled consent, the `work`, allows, and keeps the way back in it."""

    def __init__(self, station: Station, journal: Journal, work: Work) -> None:
        self.station, self.journal, self.work = station, journal, work
        self.watch: Callable[[Sample], None] | None = None  # the guard, while we wait to read back
        self.restoring = False  # then a full disk must not keep a loop in manual
        self.opened: set[str] = set()  # the loops that this door has unlocked
        self.unanswered = 0  # writes so far that the device neither took nor refused
        self._beats: dict[str, tuple[int, float]] = {}

    async def write(
        self,
        owner: str,
        role: str,
        value: float,
        *,
        until: Callable[[Sample], bool] | None = None,
        final: bool = False,
    ) -> Sample:
        """Write, and return the first sample that shows it, or in which `until` holds.

        Raises WriteFailed or LinkDown. A write that is not seen to land is kept in mind as a doubt.
        A `final` one is a value that we mean to leave: late, it can only undo an operator's move.
        """
        tags = self.station.target.tags[owner]
        tag = tags["manual_out"] if role == "out" and "manual_out" in tags else tags[role]
        value = self.station.connector.stored(tag, value)
        self._permit(owner, role, value)
        if self.restoring and role != "unlock" and await self.unlock(owner):
            raise LookAgain
        if tag.is_unread and not until:
            until = _at_once
        if not tag.staged:
            return await self._send(owner, role, value, (tag, value), until, final)
        await stage(self, owner, role, value)
        self.work.held[owner].ours["apply"] = [1.0]
        sample = await self._send(owner, role, value, (tags["apply"], 1), until, final)
        return await self.write(owner, "apply", 0, final=True) if sample[owner]["apply"] else sample

    async def unlock(self, owner: str) -> bool:
        """Open the block's lock, if it has one that is shut. Returns whether that took a write."""
        if not (tag := self.station.target.tags[owner].get("unlock")):
            return False
        code = self.station.target.profiles[owner].loop.controller.unlock_codes[1]
        if owner in self.opened if tag.is_unread else self.station.last[owner]["unlock"] == code:
            return False
        await self.write(owner, "unlock", code)
        self.opened.add(owner)
        return True

    async def arm(self) -> None:
        """Unlock each loop, and start its watchdog, which latches the loop as it is now."""
        for loop in self.station.target.loops:
            await self.unlock(loop.name)
            if loop.tags.heartbeat:
                await self.write(loop.name, "heartbeat", 1)
                self._beats[loop.name] = 1, self.station.clock.now()

    async def beat(self) -> None:
        """Keep the armed watchdogs quiet. The counting moves nothing, and is not journalled."""
        target, now = self.station.target, self.station.clock.now()
        for name, (count, last) in self._beats.items():
            timeout = target.profiles[name].loop.controller.heartbeat_timeout
            if (
                self.work.held[name].released
                or (now - last) * target.connection.speed < timeout / 4
            ):
                continue
            count = count % 100 + 1
            self._beats[name] = count, now
            self._permit(name, "heartbeat", count)
            result = await self.station.connector.write(target.tags[name]["heartbeat"], count)
            if result.outcome is Outcome.UNKNOWN:
                self.work.held[name].doubts["heartbeat"] = count
            if result.outcome is not Outcome.DONE:
                raise WriteFailed(f"{name} did not take the heartbeat: {result.problem}")

    def commit(self, also: Callable[[], None] = lambda: None) -> None:
        """Put the work as it stands on disk, in one commit with whatever `also` journals."""
        self.work.touched = self.station.clock.wall()
        try:
            with self.journal.transaction():
                self.journal.save_work(self.work)
                also()
        except JournalError as error:
            if not self.restoring:
                raise
            log.error("journal failed", target=self.work.target, message=str(error))

    async def _send(
        self,
        owner: str,
        role: str,
        value: float,
        wire: tuple[Tag, float],
        until: Callable[[Sample], bool] | None,
        final: bool,
    ) -> Sample:
        """Bring `role` to `value` by putting a number in a tag: its own, or one that applies it."""
        station, held, first = self.station, self.work.held[owner], self.station.last
        while True:
            ours, doubts = {key: some[:] for key, some in held.ours.items()}, dict(held.doubts)
            held.ours.setdefault(role, []).append(value)
            if not final:
                held.doubts[role] = value
            elif role in ("out", "manual_out", "sp"):
                held.doubts.setdefault(role.removeprefix("manual_"), value)
            elif role in ("mode", "mode_request"):
                held.doubts[OLD_MODE] = value
            try:
                self._note(owner, "write", role=role, value=value, tag=str(wire[0]))
            except JournalError:
                held.ours, held.doubts = ours, doubts
                raise

            outcome, problem, another_way = await station.connector.write(*wire)
            log.debug("write", loop=owner, role=role, value=value, outcome=str(outcome))
            self.unanswered += outcome is Outcome.UNKNOWN
            seen, landed = first, False
            if outcome is Outcome.REFUSED:
                held.ours, held.doubts = ours, doubts
            else:
                seen, landed = await self._read_back(owner, role, value, until, outcome)
                if landed and (outcome is Outcome.DONE or until is not _at_once):
                    held.doubts = doubts
                    held.ours[role] = [value, *([doubts[role]] if role in doubts else [])]
                else:
                    landed, problem = False, f"it reads {seen[owner][role]:g}. {problem}".strip()
            self._note(owner, "read back", role=role, value=value, ok=landed, message=problem)
            if landed:
                return seen
            if not (another_way and station.undisturbed(owner, first, seen)):
                problem = problem.rstrip(".")
                raise WriteFailed(f"{owner} did not take {role} = {value:g}: {problem}.")

    def _note(self, owner: str, kind: str, **details: object) -> None:
        work = self.work
        self.commit(lambda: self.journal.note(owner, kind, work.by, work=work.id, **details))

    def _permit(self, owner: str, role: str, value: float) -> None:
        """The last check, whatever the caller believes: does the consent cover this write?"""
        work, target = self.work, self.station.target
        require_writable(target)
        held, testing = work.held[owner], work.kind == "test"
        if role.startswith(STAGED):
            role = role.removeprefix(STAGED)
            runs = self.station.connector.stored(
                target.tags[owner][STAGED + role], self.station.last[owner][role]
            )
            if not testing and same(value, runs):
                return
        if role in target.setting_roles[owner]:
            approved = work.new.get(owner, {}).get(role)
            allowed = approved is not None and any(
                same(value, one) for one in (approved, held.found[role])
            )
        elif role in ("out", "manual_out", "sp"):
            signal = "sp" if role == "sp" else "out"
            low, high = reach(target.profiles[owner].loop, signal, held.found[signal])
            slack = 1e-6 * max(abs(low), abs(high))
            allowed = (testing and low - slack <= value <= high + slack) or (
                self.station.matches(owner, signal, value, held.found[signal])
            )
        else:
            allowed = (role in MODE_ROLES and (testing or work.in_manual)) or role in (
                "unlock",
                "heartbeat" if testing else "apply",
            )
        if not allowed:
            raise Refusal(f"{owner}: {role} = {value:g} is outside the guard or the consent.")

    async def _read_back(
        self,
        owner: str,
        role: str,
        value: float,
        until: Callable[[Sample], bool] | None,
        outcome: Outcome,
    ) -> tuple[Sample, bool]:
        station, ours = self.station, self.work.held[owner].ours[role]
        target, clock = station.target, station.clock
        scan = max(loop.controller.scan_time for loop in target.loops) / target.connection.speed
        deadline = clock.now() + target.connection.read_back_timeout + 3 * scan
        pause = min(target.sample_time / target.connection.speed / 2, 0.05)
        setting = role in target.setting_roles[owner]
        at_once = setting or role in ("out", "sp")
        low, high = min(ours), max(ours)
        jumps: list[float] = []
        while True:
            sample = await station.sample()
            seen = sample[owner][role]
            if until(sample) if until else station.matches(owner, role, seen, value):
                return sample, True
            # What an acknowledged write turns into is the device's clamp, ramp or scale, and so
            # our doing. Later than the very first look it may be an operator's, unless it is a
            # signal on its way to our value.
            altered = at_once or (not setting and low <= seen <= high)
            new = math.isfinite(seen) and seen not in ours + jumps
            if outcome is Outcome.DONE and altered and new:
                jumps.append(seen)
                if len(jumps) != 2:  # a clamp jumps once and a ramp many times
                    ours += [one for one in jumps if one not in ours]
            at_once = False
            if self.watch:
                self.watch(sample)
            if clock.now() >= deadline:
                return sample, False
            await asyncio.sleep(pause)
            pause = min(2 * pause, target.sample_time / target.connection.speed, 0.2)
