"""Tags read from and written to an OPC UA server."""

import asyncio
import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from asyncua import ua

from ...config.schema import Connection, NumberType, Tag
from ...tuning.errors import Refusal
from ..base import Connector, LinkDown, Outcome, Quality, Reading, WriteResult, to_raw
from ..common import NO_LINK, READ_ONLY, Errands, Plans, bad, missing
from . import certificates, encoding
from .session import Session

_NOT_GOOD = 0xC000_0000  # the severity bits of a status
_MISSING = {
    "BadNodeIdUnknown": "the server has no such node; `loopwright browse` lists those it has",
    "BadNodeIdInvalid": "the server does not take this node id",
    "BadAttributeIdInvalid": "the node is not a variable; name one of the variables under it",
    "BadNotReadable": "the node cannot be read",
    "BadUserAccessDenied": "this user may not read the node",
}
# Only these prove that a write was not applied. After any other it may have been passed on.
_REFUSALS = {
    "BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid", "BadNotWritable",
    "BadUserAccessDenied", "BadWriteNotSupported", "BadTypeMismatch", "BadOutOfRange",
    "BadInvalidArgument", "BadInvalidState", "BadLocked", "BadRequiresLock", "BadNotSupported",
    "BadRequestNotAllowed", "BadServiceUnsupported", "BadSecurityModeInsufficient",
    "BadSessionIdInvalid", "BadSessionNotActivated", "BadOutOfService", "BadConfigurationError",
}  # fmt: skip


@dataclass(frozen=True)
class _Plan:
    """A list of tags, resolved for one session."""

    items: list[bytes]
    targets: list[tuple[int, str, float, float]]  # each item's position, node, scale and offset
    blanks: list[Reading]  # one for each tag; they hold the mistakes that need no asking


class OpcUaConnector(Connector):
    """One session, polled: a subscription can stop without saying so."""

    def __init__(self, connection: Connection, state_dir: Path) -> None:
        self._connection = connection
        self._state_dir = state_dir
        self._session: Session | None = None
        self._opening: asyncio.Task[Session] | None = None
        self._namespaces: list[str] = []
        self._plans = Plans(self._plan)
        self._types: dict[str, int] = {}  # by node, as last read
        self._patient = asyncio.Lock()  # so an urgent request is behind one other at most
        self._errands = Errands()

    async def read(self, tags: Sequence[Tag], *, urgent: bool = True) -> list[Reading]:
        return await self._read(await self._connected(), tags, urgent)

    async def write(self, tag: Tag, value: float) -> WriteResult:
        if not self._connection.writable:
            return READ_ONLY
        session = self._session
        if session is None or not session.is_alive:
            return NO_LINK
        try:
            if tag.node not in self._types:
                (reading,) = await self._read(session, [tag], urgent=True)
                if tag.node not in self._types:
                    return WriteResult(Outcome.REFUSED, reading.problem)
            node, variant = self._node(tag), self._variant(tag, value)
        except (Refusal, ValueError) as error:
            return WriteResult(Outcome.REFUSED, str(error))
        try:
            status = await session.write(node, variant)
        except LinkDown as error:
            return WriteResult(Outcome.UNKNOWN, str(error))
        if not status.value & _NOT_GOOD:
            return WriteResult(Outcome.DONE)
        name = _name(status.value)
        outcome = Outcome.REFUSED if name in _REFUSALS else Outcome.UNKNOWN
        return WriteResult(outcome, f"the server answered {name}")

    def number_type(self, tag: Tag) -> NumberType:
        if tag.node is None or tag.node not in self._types:
            raise Refusal(f"The type of {tag} is not known: the server has given no value for it.")
        return encoding.NUMBER_TYPES[self._types[tag.node]]

    async def close(self) -> None:
        if self._opening is not None:
            self._opening.cancel()
            await asyncio.wait([self._opening])
        self._retire()
        await self._errands.finish()

    def notices(self) -> list[str]:
        return certificates.expiry_notices(self._connection, self._state_dir)

    async def _connected(self) -> Session:
        """The live session. Tasks that find none share one attempt to connect."""
        if self._session is not None and self._session.is_alive:
            return self._session
        if self._opening is None or self._opening.done():
            self._retire()
            self._opening = self._errands.start(self._open())
        opening = self._opening
        await asyncio.wait([opening])
        if opening.cancelled():
            raise LinkDown(f"The connection to {self._connection.url} was closed as it opened.")
        return opening.result()

    async def _open(self) -> Session:
        session = await Session.open(self._connection, self._state_dir)
        if session.namespaces != self._namespaces:
            self._namespaces, self._plans = session.namespaces, Plans(self._plan)
        self._session = session
        return session

    def _retire(self) -> None:
        if self._session is not None:
            self._errands.start(self._session.close())
            self._session = None

    async def _read(self, session: Session, tags: Sequence[Tag], urgent: bool) -> list[Reading]:
        plan = self._plans[tags]
        readings, done = list(plan.blanks), 0
        while done < len(plan.items):
            async with contextlib.nullcontext() if urgent else self._patient:
                values = await session.read(plan.items[done : done + session.most_nodes])
            targets = plan.targets[done : done + len(values)]
            for (at, node, scale, offset), (status, kind, raw) in zip(targets, values, strict=True):
                if kind:
                    self._types[node] = kind
                if status & _NOT_GOOD or raw is None or isinstance(raw, str):
                    readings[at] = _no_number(status, raw)
                elif math.isfinite(value := raw * scale + offset):
                    readings[at] = Reading(value, Quality.GOOD, "")
                else:
                    readings[at] = bad(f"it holds {value}")
            done += len(values)
        return readings

    def _plan(self, tags: Sequence[Tag]) -> _Plan:
        plan = _Plan([], [], [bad("it was not read")] * len(tags))
        for position, tag in enumerate(tags):
            try:
                plan.items.append(encoding.read_item(self._node(tag)))
                plan.targets.append((position, str(tag), tag.scale, tag.offset))
            except ValueError as error:
                plan.blanks[position] = missing(str(error))
        return plan

    def _node(self, tag: Tag) -> ua.NodeId:
        return encoding.parse_node(tag.node or "", self._namespaces)

    def _variant(self, tag: Tag, value: float) -> ua.Variant:
        """`value` in the node's own type: servers do not convert."""
        raw = to_raw(tag, self.number_type(tag), value)
        return ua.Variant(raw, ua.VariantType(self._types[str(tag)]))


def _name(status: int) -> str:
    return ua.StatusCode(ua.UInt32(status & 0xFFFF_0000)).name  # the low bits are only flags


def _no_number(status: int, what: float | str | None) -> Reading:
    if status & _NOT_GOOD:
        name = _name(status)
        if name in _MISSING:
            return missing(f"{_MISSING[name]} ({name})")
        return bad(f"the server gives its quality as {name}")
    return missing(f"it holds {what}, not a number") if what else bad("it holds no value")
