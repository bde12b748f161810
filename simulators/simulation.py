"""A site brought to life: its blocks, their processes and their tags, on the plant's own time."""

from __future__ import annotations

import math
from bisect import insort
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from ..config.schema import Loop, NumberType, Site, Tag
from ..connectors.base import Quality, Reading, to_raw
from ..tuning.errors import InputError, Refusal
from .controls.decoupler import Decoupler
from .controls.faceplate import Faceplate
from .controls.loop import SimulatedLoop
from .points import Place, Point, number_type, place, saturated
from .process import Process
from .unit import Unit


class Write(NamedTuple):
    """A write that reached the controller, whatever became of it."""

    time: float
    name: str
    role: str
    value: float


class Simulation:
    """The loops of `site` that `processes` name. The same seed gives the same run.

    Like a PLC it works in steps. Reads, the clock tag and writes all belong to the latest one.
    """

    def __init__(self, site: Site, processes: Iterable[Process], *, seed: int = 0) -> None:
        processes = tuple(processes)
        names = [name for process in processes for name in process.loops]
        if not names or len(set(names)) < len(names) or not site.loops.keys() >= set(names):
            raise InputError(
                f"Cannot simulate {', '.join(names) or 'nothing'}. Name loops of the site, each "
                f"once: {', '.join(site.loops)}."
            )
        self.site, self.processes = site, processes
        self.now = 0.0
        self.step = min(_step(site.loops[name]) for name in names)
        self.writes: list[Write] = []
        self._steps = 0
        self._late: list[tuple[float, Tag, float]] = []
        self._units = [Unit(site, process, self.step, seed) for process in processes]
        self.loops = {name: loop for unit in self._units for name, loop in unit.loops.items()}
        self.decouplers = {k: one for unit in self._units for k, one in unit.decouplers.items()}
        self._places: dict[Place, list[Point]] = {}
        # A watch tag may be another loop's own, and then shows that loop's value.
        for point in sorted(self._wire(), key=lambda point: point.role.startswith("watch")):
            self._places.setdefault(place(point.tag), []).append(point)
        self._tags = {points[0].tag: points for points in self._places.values()}

    @property
    def points(self) -> list[Point]:
        """Every tag that the simulation holds, once each."""
        return [points[0] for points in self._places.values()]

    def advance(self, to: float) -> None:
        """Run until `to` plant seconds. A time in the past changes nothing."""
        while self._late and self._late[0][0] <= to:
            when, tag, value = self._late.pop(0)
            self._run(when)
            self.write(tag, value)
        self._run(to)

    def read(self, tag: Tag) -> Reading:
        """The tag's value, rounded as its number format keeps it."""
        if not (points := self._find(tag)):
            return Reading(math.nan, Quality.MISSING, f"the controller has no {tag}")
        point = points[0]
        value = point.read()
        if len(points) > 1 and point.role in ("permit", "override"):
            shared = [other.read() for other in points if other.role == point.role]
            value = all(shared) if point.role == "permit" else any(shared)
        if math.isnan(value):
            return Reading(math.nan, Quality.BAD, "the sensor has failed")
        return Reading(saturated(point.tag, point.kind, value) * tag.scale + tag.offset)

    def write(self, tag: Tag, value: float) -> bool:
        """Whether the controller acknowledges the write."""
        if not (points := self._find(tag)):
            return False
        first = next((point for point in points if point.write), points[0])
        self.writes.append(Write(self.now, first.owner, first.role, value))
        try:
            value = to_raw(tag, first.kind, value) * first.tag.scale + first.tag.offset
        except Refusal:
            return False
        answers = [point.write(value) for point in points if point.write]
        return any(answers)

    def write_later(self, seconds: float, tag: Tag, value: float) -> None:
        """Have a write arrive `seconds` from now, whether or not its sender is still there."""
        insort(self._late, (self.now + seconds, tag, value), key=lambda late: late[0])
        self.advance(self.now)

    def number_type(self, tag: Tag) -> NumberType:
        points = self._find(tag)
        return points[0].kind if points else number_type(tag, "")

    def _run(self, to: float) -> None:
        self.now = max(self.now, to)
        if steps := int(self.now / self.step + 1e-6) - self._steps:
            self._steps += steps
            for unit in self._units:
                unit.run(steps)

    def _find(self, tag: Tag) -> list[Point] | None:
        return self._tags.get(tag) or self._places.get(place(tag))

    def _wire(self) -> Iterator[Point]:
        for name, loop in self.loops.items():
            plate, spec = Faceplate(loop), self.site.loops[name]
            for role, tag in spec.signals().items():
                write = None if role in plate.read_only else partial(_take, loop, plate.write, role)
                read = partial(plate.read, role)
                yield Point(name, role, spec.connection, tag, number_type(tag, role), read, write)
        for name, block in self.decouplers.items():
            link = self.site.loops[self.site.groups[name].loops[0]].connection
            for role, tag in block.tags.by_role().items():
                read, write = partial(block.read, role), partial(_take, block, block.write, role)
                yield Point(name, role, link, tag, number_type(tag, role), read, write)
        for link in dict.fromkeys(self.site.loops[name].connection for name in self.loops):
            if clock := self.site.connections[link].clock:
                kind = number_type(clock, "clock")
                yield Point(link, "clock", link, clock, kind, lambda: self._steps * self.step, None)


def _take(
    block: SimulatedLoop | Decoupler, write: Callable[[str, float], bool], role: str, value: float
) -> bool:
    """Pass a write to a block, through the faults that are set on it."""
    if role in block.rejected:
        return False
    low, high = block.clamped.get(role, (value, value))
    return role in block.ignored or write(role, min(max(value, low), high))


def _step(loop: Loop) -> float:
    """Half a sample, or the largest part of a scan that is no longer, down to 1/20 sample."""
    longest, scan = loop.sample_time / 2, loop.controller.scan_time
    return max(scan / math.ceil(scan / longest - 1e-9), longest / 10) if scan > 1e-6 else longest
