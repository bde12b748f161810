"""Learning a block from the block: what it does in auto, against what its profile says it does.

The verdict is kept in the journal for as long as the profile stays the same, and decides whether
settings may be written.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from ...config.presets import presets
from ...config.schema import Loop
from ...connectors.base import LinkDown
from ...connectors.feedforward import feedforward_sum
from ...connectors.profile import Profile
from ...tuning import identify
from ...tuning.errors import LoopwrightError, Refusal
from ...tuning.models import Settings
from ..clock import Clock
from ..journal import Journal, JournalError, Values
from ..journal.recording import Recording
from .progress import Progress, Supervisor
from .station import Sample, Station, differences
from .target import Target

Trend = Sequence[tuple[float, ...]]
"""Rows of time, PV, setpoint and output."""

CHOICES: dict[str, tuple[str, ...]] = {
    "time_unit": ("s", "min", "ms"),
    "scaling": ("span", "engineering"),
    "proportional": ("gain", "band"),
    "form": ("ideal", "parallel", "series"),
    "action": ("reverse", "direct"),
    "integral": ("time", "repeats"),
}
"""The keys that say what a block's numbers mean, the most often mistaken first."""
FIRST_LOOK, LONGER = 30, 1.6  # samples; and by what factor each look is longer than the last
WATCH_SHARE, LEAST_WATCH = 0.5, 80  # of the test's length, and in samples
LEAP = 12.0  # a factor in Ti, beyond which the time unit is more likely wrong than the old Ti
# Factors in kc or ki by which two readings of new settings are not the same. The second passes
# series for ideal form, and is for a block whose maker says which it has.
APART, FAR_APART = 1.001, 1.5
_HAS = "the block has "


def trend_row(sample: Sample, name: str) -> tuple[float, ...]:
    """Time, PV, setpoint and output, and then any measured loads."""
    now = sample[name]
    loads = (value for role, value in now.items() if role.startswith("load"))
    return sample.t, now["pv"], now["sp"], now["out"], *loads


def other_readings(
    loop: Loop, native: Mapping[str, float], most: int
) -> Iterator[tuple[str, Settings]]:
    """What the numbers would mean if up to `most` keys of the profile were different."""
    spec = loop.controller
    for keys in (some for count in range(most) for some in combinations(CHOICES, count + 1)):
        others = ([one for one in CHOICES[key] if one != getattr(spec, key)] for key in keys)
        for values in product(*others):
            change = dict(zip(keys, values, strict=True))
            other = spec.model_copy(update=change)
            if "integral" in change and other.form == "parallel":
                continue  # which has no such choice
            name = " and ".join(f"{key} = {json.dumps(value)}" for key, value in change.items())
            with suppress(LoopwrightError):
                profile = Profile(loop.model_copy(update={"controller": other}))
                yield _HAS + name, profile.to_ideal(native)


def judge(loop: Loop, native: Mapping[str, float], rows: ArrayLike) -> identify.ControllerAudit:
    """`rows` are as `trend_row` gives them, in auto and on the `native` settings."""
    profile, whole = Profile(loop), np.array(rows, dtype=float, ndmin=2)
    table = whole[:, :4].reshape(-1, 4)
    low, high = loop.out_range  # beyond it, another set of settings may be at work
    within = (table[:, 3] >= low) & (table[:, 3] <= high)
    t, pv, sp, out = table[within].T
    out = out - feedforward_sum(loop, native, table[:, 0], whole[:, 4:].T)[within]
    against = partial(
        identify.audit_controller,
        *(t, pv, sp, out, profile.to_ideal(native), profile.block),
        span_ratio=loop.out_span / loop.pv_span,
    )
    found = against(readings=list(other_readings(loop, native, 1)))
    if found.verdict != "mismatch" and not found.refuted:
        return found
    wider = against(readings=list(other_readings(loop, native, len(CHOICES))))
    return wider if wider.verdict == "mismatch" else found


async def audit(
    clock: Clock, loop: Loop, native: Mapping[str, float], rows: ArrayLike
) -> identify.ControllerAudit:
    return await clock.compute(partial(judge, loop, native, rows))


async def learn(
    station: Station, journal: Journal, loop: Loop, native: Mapping[str, float], rows: ArrayLike
) -> identify.ControllerAudit:
    """Audit, and keep what it shows. A record that cannot tell leaves an earlier verdict be."""
    found = await audit(station.clock, loop, native, rows)
    known = _known(station.target, journal, loop)
    if found.verdict != "unknown" or (found.fitting and known.verdict == "unknown"):
        fact = found.to_dict() | {"fingerprint": _fingerprint(station.target, loop)}
        with suppress(JournalError):  # then it stays unconfirmed, or the write cannot be journalled
            journal.remember("law", loop.name, fact)
    return found


async def verify(
    station: Station,
    journal: Journal,
    supervisor: Supervisor,
    found: Sample,
    test: Recording,
    *,
    in_auto: bool,
) -> None:
    """Call as a test ends. Raises Refusal if a block does not do what its profile says.

    A test `in_auto` shows that. After any other, a block that is handed its loop back has an
    error to work off, so it is watched until that has shown it. Nothing is written.
    """
    unproved, verdicts = [], {}
    for k, loop in enumerate(station.target.loops):
        if in_auto:
            rows = np.column_stack([test.t, test.pv[:, k], test.sp[:, k], test.out[:, k]])
            verdicts[loop.name] = await learn(station, journal, loop, found[loop.name], rows)
        elif in_control(station.last, loop.name) and not loop.controller.checked:
            unproved += [loop] * (_known(station.target, journal, loop).verdict != "matches")
    most = max(WATCH_SHARE * len(test.t), LEAST_WATCH)
    with suppress(LinkDown):
        verdicts |= await _watch(station, journal, supervisor, found, unproved, most)
    for name, verdict in verdicts.items():
        if verdict.verdict == "mismatch":
            raise Refusal(f"No proposal for {name}. {verdict.message}")


def objections(target: Target, journal: Journal, old: Values, new: Values) -> list[str]:
    """Why `new` should not be written to blocks that run `old`, by what is known of them."""
    found = []
    for loop in target.loops:
        name, known, profile = loop.name, _known(target, journal, loop), Profile(loop)
        meant = profile.to_ideal(new[name])
        if known.verdict == "mismatch":
            found.append(f"{name}: {known.message}")
        if known.verdict == "mismatch" or loop.controller.checked:
            continue
        # A PI that shows nothing amiss is left to probation.
        runs = profile.to_ideal(old[name])
        derivative = meant.td or runs.td
        leap = runs.ki and meant.ki and not 1 / LEAP < meant.ti / runs.ti < LEAP
        others = dict(other_readings(loop, new[name], 1))
        factor = FAR_APART if _form_is_confirmed(loop) else APART
        apart = [x for x in known.fitting if x in others and _apart(others[x], meant, factor)]
        if known.verdict == "unknown" and (derivative or leap or known.fitting):
            found.append(
                f"Nothing shows yet that {name} does what its profile says. Run `loopwright check "
                f"{name} --audit 600` in auto and step the setpoint meanwhile. Or compare the "
                "profile with the block's manual, and give it checked = true."
                + (f" So far it looks as if {known.fitting[0]}." if known.fitting else "")
            )
        elif derivative and apart:
            found.append(
                f"On its present settings {name} would do the same if {apart[0]}, and the new ones "
                "would then be wrong. See in its manual that it is not so, and give the profile "
                "checked = true."
            )
    return found


async def _watch(
    station: Station,
    journal: Journal,
    supervisor: Supervisor,
    found: Sample,
    loops: Sequence[Loop],
    most: float,
) -> dict[str, identify.ControllerAudit]:
    target, native = station.target, station.native(found)
    samples: list[Sample] = []
    verdicts, due = {}, float(FIRST_LOOK)
    while loops and len(samples) < most and not supervisor.stop_reason:
        sample = await station.next_sample()
        if differences(native, sample.values) or not all(in_control(sample, x.name) for x in loops):
            break
        samples.append(sample)
        elapsed, limit = sample.t - samples[0].t, most * target.sample_time
        supervisor.show(Progress(target.name, "checking the block", elapsed, limit, sample))
        if len(samples) >= min(due, most):
            due *= LONGER
            for loop in loops:
                rows = [trend_row(one, loop.name) for one in samples]
                verdicts[loop.name] = await learn(station, journal, loop, native[loop.name], rows)
            loops = [loop for loop in loops if verdicts[loop.name].verdict == "unknown"]
    return verdicts


def in_control(sample: Sample, name: str) -> bool:
    """Whether the loop's own settings are what moves its output."""
    return sample.modes[name] in ("auto", "cascade") and not sample[name].get("override")


def _form_is_confirmed(loop: Loop) -> bool:
    preset = presets().get(loop.controller.preset or "")
    return bool(preset and preset.confirmed.get("form") == loop.controller.form)


def _apart(a: Settings, b: Settings, factor: float) -> bool:
    pairs = ((a.kc, b.kc), (a.ki, b.ki))
    return any(x != y and not (x * y > 0 and max(x / y, y / x) < factor) for x, y in pairs)


def _known(target: Target, journal: Journal, loop: Loop) -> identify.ControllerAudit:
    fact = journal.recall("law", loop.name)
    if not fact or fact["fingerprint"] != _fingerprint(target, loop):
        return identify.ControllerAudit("unknown", None, "")
    return identify.ControllerAudit(fact["verdict"], None, fact["message"], tuple(fact["fitting"]))


def _fingerprint(target: Target, loop: Loop) -> str:
    """Of the loop alone, however it was named."""
    return Target(loop.name, (loop,), target.connection).fingerprint
