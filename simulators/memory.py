"""A connection to a simulation with no network between, and the faults that a network brings."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..config.schema import NumberType, Tag
from ..connectors.base import Connector, LinkDown, Outcome, Reading, WriteResult
from .simulation import Simulation

FaultKind: TypeAlias = Literal[
    "link", "refused", "lost", "applied", "late", "dropped", "clamped", "stall"
]


@dataclass(frozen=True)
class Fault:
    """What goes wrong with one access. Only `link` and `stall` touch a read.

    link: a read raises LinkDown and a write is refused; the link stays down for `seconds`.
    refused: the controller says no.
    lost, applied, late: the outcome is unknown; the write lands never, now, or in `seconds`.
    dropped: acknowledged, and not kept.
    clamped: acknowledged, and kept within `limits`; with none, as nine tenths of the value.
    stall: the access is held up for `seconds`, then goes ahead.
    """

    kind: FaultKind
    seconds: float = 0.0
    limits: tuple[float, float] | None = None


class MemoryConnector(Connector):
    """Each access first advances `simulation` to `now()`, which is in plant seconds."""

    def __init__(self, simulation: Simulation, now: Callable[[], float]) -> None:
        self.simulation = simulation
        self.down_until = 0.0
        """Until this time reads raise LinkDown and writes are refused."""
        self.latency = 0.0
        """The seconds that each access sleeps on its way to the controller."""
        self.before: Callable[[str, Tag | None, float | None], Fault | None] | None = None
        """Is called with ("read", None, None) or ("write", tag, value) ahead of each access."""
        self._now = now

    async def read(self, tags: Sequence[Tag], *, urgent: bool = True) -> list[Reading]:
        fault = await self._reach("read", None, None)
        if fault and fault.kind == "link":
            raise LinkDown("The simulated link is down. Try again when it is back.")
        return [self.simulation.read(tag) for tag in tags]

    async def write(self, tag: Tag, value: float) -> WriteResult:
        fault = await self._reach("write", tag, value)
        match fault:
            case Fault("link"):
                return WriteResult(Outcome.REFUSED, "the link is down")
            case Fault("lost" | "applied" | "late" as kind):
                if kind != "lost":
                    self.simulation.write_later(fault.seconds * (kind == "late"), tag, value)
                return WriteResult(Outcome.UNKNOWN, "no reply")
            case Fault("dropped"):
                return WriteResult(Outcome.DONE)
            case Fault("clamped", limits=limits):
                self.simulation.write(
                    tag, min(max(value, limits[0]), limits[1]) if limits else 0.9 * value
                )
                return WriteResult(Outcome.DONE)
        if (fault and fault.kind == "refused") or not self.simulation.write(tag, value):
            return WriteResult(Outcome.REFUSED, "the controller refused it")
        return WriteResult(Outcome.DONE)

    def number_type(self, tag: Tag) -> NumberType:
        return self.simulation.number_type(tag)

    async def close(self) -> None:
        """There is no session to end."""

    async def _reach(self, access: str, tag: Tag | None, value: float | None) -> Fault | None:
        self.simulation.advance(self._now())
        fault = self.before(access, tag, value) if self.before else None
        if wait := self.latency + (fault.seconds if fault and fault.kind == "stall" else 0.0):
            await asyncio.sleep(wait)
            self.simulation.advance(self._now())
        if fault and fault.kind == "link":
            self.down_until = max(self.down_until, self._now() + fault.seconds)
        return Fault("link") if self._now() < self.down_until else fault
