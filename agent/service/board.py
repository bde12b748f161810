"""Each loop's status: its values, and everything that is known against it, worst first."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from ...connectors.base import Quality, Reading
from ...tuning.health import Health
from ..plant.target import Target
from ..tuner import Tuner
from ..wording import amount, duration
from .changes import SettingsWatch
from .checkup import Checkup
from .notices import Notices
from .polling import SIGNALS, Batch
from .runs import Runs
from .status import Activity, LoopStatus, Standing, Summary

_NAMED = 5  # of the loops that share an oscillation


class _Finding(NamedTuple):
    severity: float
    problem: str
    advice: str
    sentence: str


_UNJUDGED = _Finding(0.0, "none", "Wait for the first health check.", "")
_severity = attrgetter("severity")


@dataclass(frozen=True)
class Board:
    """It runs on the guards' event loop, so what spans a whole site asks for no full statuses."""

    tuner: Tuner
    targets: Mapping[str, Target]
    batches: Mapping[str, Batch]
    settings: SettingsWatch
    notices: Notices
    checkup: Checkup
    runs: Runs

    def statuses(self, names: Iterable[str]) -> list[LoopStatus]:
        activities, pending = self.runs.activities(), self.tuner.journal.pending()
        found = [self._status(self.targets[name], activities, pending) for name in names]
        return sorted(found, key=_worst_first)

    def ranking(self) -> list[Standing]:
        pending, found = self.tuner.journal.pending(), []
        for name in self.tuner.site.loops:
            target = self.targets[name]
            findings = self._findings(target, self.batches[name].readings(name))
            worst = max(findings, key=_severity, default=_UNJUDGED)
            found.append(Standing(name, worst.problem, worst.severity, _proposal(target, pending)))
        return sorted(found, key=_worst_first)

    def summary(self) -> Summary:
        running = (one for scope, one in self.runs.activities().items() if scope in self.targets)
        return Summary(
            loops=len(self.batches),
            stale=sum(len(one.loops) for one in set(self.batches.values()) if one.stale),
            proposals=len(self.tuner.journal.pending()),
            activities=tuple(sorted(running, key=lambda one: one.started)),
            alarms=dict(sorted(self.notices.alarms.items())),
        )

    def _status(
        self, target: Target, activities: Mapping[str, Activity], pending: Mapping[str, str]
    ) -> LoopStatus:
        (loop,), name, batch = target.loops, target.name, self.batches[target.name]
        readings = batch.readings(name)
        good = [one.value if one.quality is Quality.GOOD else None for one in readings]
        pv, sp, out, mode = good or (None,) * 4
        findings = sorted(self._findings(target, readings), key=_severity, reverse=True)
        worst = findings[0] if findings else _UNJUDGED
        activity = activities.get(target.group or (loop, *target.outer)[-1].name)
        return LoopStatus(
            name=name,
            description=loop.description,
            connection=loop.connection,
            group=target.group,
            pv_unit=loop.pv_unit,
            out_unit=loop.out_unit,
            pv=pv,
            sp=sp,
            out=out,
            mode="unknown" if mode is None else target.profiles[name].mode_name(mode),
            native=self.settings.native.get(name, {}),
            age=batch.age,
            stale=batch.stale,
            problem=worst.problem,
            advice=worst.advice,
            severity=worst.severity,
            findings=tuple(one.sentence for one in findings if one.sentence),
            needs_person=self.notices.alarms.get(name, ""),
            health=self.checkup.healths.get(name),
            shares_oscillation=self.checkup.shared.get(name, ()),
            activity=activity if activity and activity.target in target.locks else None,
            proposal=_proposal(target, pending),
        )

    def _findings(self, target: Target, readings: list[Reading]) -> Iterator[_Finding]:
        name, batch = target.name, self.batches[target.name]
        if alarm := self.notices.alarms.get(name):
            yield _Finding(3.0, "needs a person", "Go to this loop's faceplate now.", alarm)
        if batch.fault:
            advice = f"Restore the connection {batch.connection}. It is being retried."
            yield _Finding(1.5, "link down", advice, batch.fault)
        elif readings and batch.stale:
            advice = f"Give the loops on {batch.connection} a longer sample_time, or a faster link."
            yield _Finding(1.1, "stale", advice, f"The last read took {duration(batch.latency)}.")
        for role, reading in zip(SIGNALS, readings, strict=False):
            if reading.quality is not Quality.GOOD:
                wrong = reading.quality is Quality.MISSING
                advice = "Correct the tag in the site file." if wrong else "Check the instrument."
                sentence = f"Its {role} cannot be read: {reading.problem.rstrip('.')}."
                yield _Finding(1.2, "wrong tag" if wrong else "bad quality", advice, sentence)
        if change := self.notices.changes.get(name):
            advice = "Find out who changed the settings, and why."
            yield _Finding(0.45, "settings changed", advice, change)
        if health := self.checkup.healths.get(name):
            finding = _Finding(
                health.severity, health.problem, health.advice, _evidence(health, target)
            )
            shared = self.checkup.shared.get(name)
            yield _in_company(finding, name, shared) if shared else finding


def _worst_first(loop: LoopStatus | Standing) -> tuple[float, bool, str]:
    return -loop.severity, not loop.proposal, loop.name


def _evidence(health: Health, target: Target) -> str:
    parts = []
    if health.frozen:
        parts.append("PV has stopped changing.")
    if health.stiction == "likely":
        parts.append("Its valve seems to stick.")
    if health.period and health.amplitude:
        size = amount(health.amplitude, target.loops[0].pv_unit)
        parts.append(f"It cycles every {duration(health.period)}, by {size} each way.")
    if health.saturated >= 0.05:
        parts.append(f"Its output is at a limit {health.saturated:.0%} of the time.")
    if health.manual >= 0.05:
        parts.append(f"It is out of auto {health.manual:.0%} of the time.")
    if health.noisy:
        parts.append("PV is noisy.")
    if health.problem == "sluggish":
        parts.append(f"Its Harris index is {health.harris:.2f}, where 1 is best.")
    return " ".join(parts)


def _in_company(finding: _Finding, name: str, shared: tuple[str, ...]) -> _Finding:
    """The likely root of a shared oscillation ranks above the loops that only follow it."""
    root, others = shared[0], [one for one in shared[: _NAMED + 1] if one != name][:_NAMED]
    more = len(shared) - 1 - len(others)
    company = ", ".join(others) + (f" and {more} more" if more else "")
    likely = "this loop" if name == root else root
    sentence = (
        f"{finding.sentence} It shares that period with {company}; {likely} is the likely root."
    )
    if name != root and finding.problem == "oscillating":
        advice = f"Look at {root} first: this loop may only be following its cycle."
        return _Finding(finding.severity - 0.1, finding.problem, advice, sentence)
    return finding._replace(sentence=sentence)


def _proposal(target: Target, pending: Mapping[str, str]) -> str:
    """The id of what is pending for a loop, or for its group or one of its cascades."""
    found = pending.get(target.name) or pending.get(target.group or "")
    if not found and (target.outer or target.inner):
        chain = [loop.name for loop in (*target.outer[::-1], *target.loops, *target.inner)]
        wholes = ("+".join(chain[k:]) for k in range(len(target.outer) + 1))
        found = next(filter(None, map(pending.get, wholes)), None)
    return found or ""
