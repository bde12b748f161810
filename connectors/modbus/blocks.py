"""Merging tags into as few reads as the protocol allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...config.schema import Connection, Tag
from ...config.schema.tags import ModbusTable
from .codec import width

# The most that one request may read.
MOST: dict[ModbusTable, int] = {"coil": 2000, "discrete": 2000, "holding": 125, "input": 125}


class Span(NamedTuple):
    """A run of registers or bits on one unit."""

    unit: int
    table: ModbusTable
    first: int
    end: int  # one past the last


class Member(NamedTuple):
    span: Span
    position: int  # in the list of tags that was asked for
    tag: Tag


@dataclass(frozen=True)
class Block:
    """One read, and the tags in it, in order of address. No number lies across two blocks."""

    span: Span
    members: tuple[Member, ...]

    @classmethod
    def of(cls, members: Sequence[Member]) -> Block:
        end = max(member.span.end for member in members)
        return cls(members[0].span._replace(end=end), tuple(members))

    def halves(self) -> list[Block]:
        """Two smaller reads, parted at the widest gap or else the middle; none for one number."""
        spans = [member.span for member in self.members]
        cuts = [k for k in range(1, len(spans)) if spans[k] != spans[k - 1]]
        if not cuts:
            return []
        cut = max(cuts, key=lambda k: (spans[k].first - spans[k - 1].end, -abs(2 * k - len(spans))))
        return [Block.of(self.members[:cut]), Block.of(self.members[cut:])]


def span_of(tag: Tag, connection: Connection) -> Span:
    table, first = tag.register
    unit = connection.device_id if tag.device_id is None else tag.device_id
    return Span(unit, table, first, first + width(tag))


def merge(members: Sequence[Member], bridge_gaps: int) -> list[Block]:
    """Blocks that cover `members` and span no gap wider than `bridge_gaps`."""
    runs: list[list[Member]] = []
    end = 0
    for member in sorted(members, key=lambda member: member.span):
        span = member.span
        if (
            runs
            and span[:2] == runs[-1][0].span[:2]
            and span.first <= end + bridge_gaps
            and span.end - runs[-1][0].span.first <= MOST[span.table]
        ):
            runs[-1].append(member)
            end = max(end, span.end)
        else:
            runs.append([member])
            end = span.end
    return [Block.of(run) for run in runs]
