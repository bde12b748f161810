"""What the service tells its faces. Times of day are seconds since 1970."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...tuning.health import Health
from ...tuning.models import Floats
from ..plant.progress import Progress

ActivityKind = Literal["test", "write", "probation", "rollback", "recovery"]


@dataclass(frozen=True)
class Activity:
    """Work that is running on a loop or group, or was left open."""

    target: str
    kind: ActivityKind
    by: str
    started: float
    progress: Progress | None = None  # None before its first sample, and in another process
    here: bool = True  # False when another process, such as the command line, runs it


@dataclass(frozen=True)
class Outcome:
    """How the last piece of work ended. `status` is the exit status that it would have had."""

    target: str
    kind: str
    time: float
    message: str
    status: int = 0
    proposal: str = ""


@dataclass(frozen=True, slots=True)
class LoopStatus:
    """One loop now. A value that has never been read, or is not good, is None."""

    name: str
    description: str
    connection: str
    group: str | None
    pv_unit: str
    out_unit: str
    pv: float | None
    sp: float | None
    out: float | None
    mode: str  # "unknown" until it has been read
    native: Mapping[str, float]  # its settings as last read, by role
    age: float | None  # seconds since it was last read
    stale: bool  # the values are old, and must be shown as such
    problem: str  # a short label of the worst finding; "none" for a sound loop
    advice: str  # the next step for that
    severity: float  # for ranking: 0 is sound, up to 1 for health, more for what is urgent
    findings: tuple[str, ...]  # a sentence for each, worst first
    needs_person: str  # why somebody must look at it now; empty if nobody must
    health: Health | None  # None until the first health check
    shares_oscillation: tuple[str, ...]  # the loops with its period, the likely root first
    activity: Activity | None
    proposal: str  # the id of its pending proposal, or empty


class Standing(NamedTuple):
    """As much of a loop's status as ranks it."""

    name: str
    problem: str
    severity: float
    proposal: str


@dataclass(frozen=True)
class Summary:
    """The whole site at a glance. `alarms` says why each of some loops needs a person."""

    loops: int
    stale: int
    proposals: int
    activities: tuple[Activity, ...]  # the oldest first
    alarms: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class Trend:
    """A loop's history, oldest first. NaN marks a gap or a bad value; `manual` is 1 or 0."""

    t: Floats
    pv: Floats
    sp: Floats
    out: Floats
    manual: Floats
