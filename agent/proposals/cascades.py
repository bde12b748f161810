"""A cascade as a whole: the path into each loop's PV, and a design from the inside out.

The innermost path runs from the valve to its PV. Each other one runs from the PV inside it to its
own. A loop's process is its path behind the closed loop inside it, so it changes with that loop's
settings, while the path does not.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...config.schema import Loop
from ...connectors.model_files import ModelFile
from ...connectors.profile import Profile
from ...tuning.benefit.baseline import Baseline
from ...tuning.benefit.outer import closed
from ...tuning.closed_loop.fitting import fit_response
from ...tuning.closed_loop.response import FrequencyResponse
from ...tuning.closed_loop.unrest import unrest
from ...tuning.errors import Refusal
from ...tuning.evaluate import peak_sensitivity
from ...tuning.models import Complexes, Floats, Plant, PlantMatrix, Settings
from ...tuning.models.sweep import band, phase_steps
from ...tuning.multivariable import judge_group
from ..experiments.responses import (
    Tested,
    fit_running,
    kick_of,
    model_file,
    require_profile,
    stretches_in,
)
from ..experiments.runner import Result
from ..experiments.survey import Survey
from ..journal import Values
from ..plant.target import Target, drive_ratio
from .designer import Design, Designer, Running
from .preferences import Preferences


def may_test_alone(member: Target) -> bool:
    """Whether an inner loop may leave cascade for a test of its own."""
    (loop,) = member.loops
    opens_a_runaway = any(outer.hints.unstable for outer in member.outer)
    return loop.controller.leave_cascade and bool(loop.guard.max_sp_step) and not opens_a_runaway


def seen_from_inside(member: Target, inner_test: Result) -> FrequencyResponse | None:
    """A loop's process, as far as the test of the loop that it drives has shown it."""
    (loop,), (room,), recording = member.loops, inner_test.rooms, inner_test.recording
    if room.name != loop.drives:
        return None
    test = Tested(room, recording, stretches_in(inner_test.notes))
    lines = test.between(recording.sp[:, 0], inner_test.others[f"{loop.name}.pv"])
    return lines.times(np.full(len(lines.w), drive_ratio(loop, member.inner[0])))


@dataclass(frozen=True)
class _Closed:
    """A loop on some settings, as the loop outside it sees it."""

    loop: Loop
    plant: Plant
    settings: Settings

    def following(self, outer: Loop, w: Floats) -> Complexes:
        """From the outer loop's output to this one's PV."""
        block = Profile(self.loop).block
        return np.asarray(
            drive_ratio(outer, self.loop) * closed(self.plant, [self.settings], block, w)[0]
        )


def conclude(
    target: Target, native: Values, results: Sequence[Result], surveys: Sequence[Survey]
) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The cascade's model file and its loops' baselines. Every test tells of every path."""
    tests = [Tested(one.rooms[0], one.recording, stretches_in(one.notes)) for one in results]
    settings = {name: profile.to_ideal(native[name]) for name, profile in target.profiles.items()}
    members: list[dict[str, Any]] = []
    baselines, inside = {}, None
    for test in tests:
        require_profile(test)
    for loop in reversed(target.loops):
        name, block = loop.name, Profile(loop).block
        path = FrequencyResponse.pooled(
            _path(target, settings, test, result, loop, inside.loop if inside else None)
            for test, result in zip(tests, results, strict=True)
        )
        response = path.times(inside.following(loop, path.w)) if inside else path
        delay = min(
            test.least_delay(_signal(test, result, name, "pv"))
            for test, result in zip(tests, results, strict=True)
        )
        try:
            fit = fit_running(response, settings[name], block, delay, unstable=loop.hints.unstable)
        except Refusal as error:
            raise Refusal(f"The tests gave no usable model of {name}. {error}") from None
        place = next((k for k, test in enumerate(tests) if test.room.name == name), -1)
        baseline = surveys[place].baseline(name)
        if loop is target.loops[0]:
            baseline = tests[-1].baseline(fit.plant) or baseline
        if baseline:
            baselines[name] = baseline.to_dict()
        noise = unrest(surveys[place].signals.get(f"{name}.pv", np.zeros(1))).noise
        extra = {"path": path.to_dict(), "least_delay": delay, "recording": results[place].id}
        members.insert(0, model_file(fit, response, noise) | extra)
        inside = _Closed(loop, fit.plant, settings[name])
    plants = [Plant.from_dict(one["plant"]) for one in members]
    content = ModelFile(_diagonal(plants), (), tuple(one["noise"] for one in members)).to_json()
    return content | {"members": members}, baselines


def _signal(test: Tested, result: Result, name: str, role: str) -> Floats:
    own = name == test.room.name
    return getattr(test.recording, role)[:, 0] if own else result.others[f"{name}.{role}"]


def _path(
    target: Target,
    settings: dict[str, Settings],
    test: Tested,
    result: Result,
    loop: Loop,
    inner: Loop | None,
) -> FrequencyResponse:
    signal = partial(_signal, test, result)
    if inner:
        return test.between(signal(inner.name, "pv"), signal(loop.name, "pv"))
    chain = target.loops[list(target.profiles).index(test.room.name) :]
    kick = math.prod(kick_of(settings[one.name], Profile(one).block) for one in chain)
    kick *= math.prod(map(drive_ratio, chain, chain[1:]))
    out, pv = signal(loop.name, "out"), signal(loop.name, "pv")
    return test.from_output(out, pv, kick, loop.controller.scan_time)


@dataclass(frozen=True)
class CascadeDesigner(Designer):
    """`members` are the loops' model files, each with its `path`, the outermost first."""

    members: Sequence[dict[str, Any]] = ()
    baselines: Sequence[Baseline | None] = ()

    def design(self, preferences: Preferences) -> Design:
        designs: list[Design] = []
        plants: list[Plant] = []
        inside, valve = None, None
        for k in reversed(range(len(self.members))):
            member = self._member(k, inside, valve)
            own = preferences.settings[k : k + 1]
            design = member.design(replace(preferences, settings=own))
            loop, plant = self.target.loops[k], member.model.plant[0][0]
            (settings,) = member.ideal(design.new)
            if design.keeps and member.running.was and design.worst_ms > member.fragile_above:
                return self._kept(f"{loop.name} would be fragile around a better inner loop.")
            designs.insert(0, design)
            plants.insert(0, plant)
            inside = _Closed(loop, plant, settings)
            valve = self._valve(member, inside, valve)
        return self._joined(designs, plants, preferences)

    def peaks(self, native: Values) -> Iterator[float]:
        """The worst loop's Ms on the fitted models. Stability is by comparison with today."""
        s = np.asarray(1j * self._w, complex)
        worst, today, mixed = 0.0, np.ones(len(self._w), complex), np.ones(len(self._w), complex)
        for loop, plant, old, new in reversed(
            list(
                zip(
                    self.target.loops,
                    self._plants,
                    self.ideal(self.old),
                    self.ideal(native),
                    strict=True,
                )
            )
        ):
            block, g = Profile(loop).block, plant.response(self._w)
            processes = g, g * mixed / today
            before, after = (
                1 + block.response(one, self._w) * process
                for one, process in zip((old, new), processes, strict=True)
            )
            turned = abs(phase_steps(after).sum() - phase_steps(before).sum())
            if turned > 1.25 * math.pi or math.isinf(peak_sensitivity(plant, old, block)):
                return iter([math.inf])
            worst = max(worst, float(1 / np.abs(after).min()))
            today = block.at(old, s, setpoint=True) * processes[0] / before
            mixed = block.at(new, s, setpoint=True) * processes[1] / after
        return iter([worst])

    @cached_property
    def _plants(self) -> list[Plant]:
        return [Plant.from_dict(one["plant"]) for one in self.members]

    @cached_property
    def _w(self) -> Floats:
        slowest, fastest = zip(*map(band, self._plants), strict=True)
        return np.geomspace(min(slowest) / 1000, max(fastest) * 10, 3000)

    def _member(self, k: int, inside: _Closed | None, valve: Running | None) -> Designer:
        """The designer of one loop, on its process as the new inner loop makes it."""
        loop, content = self.target.loops[k], self.members[k]
        model, response = (
            ModelFile.from_json(content),
            FrequencyResponse.from_dict(content["response"]),
        )
        running = replace(valve or Running(), baseline=self.baselines[k], response=response)
        if inside:
            today = _Closed(inside.loop, self._plants[k + 1], self.ideal(self.old)[k + 1])
        if inside and inside != today:
            path = FrequencyResponse.from_dict(content["path"])
            response = path.times(inside.following(loop, path.w))
            runaways = _runaways(self._plants[k])  # no inner loop's settings change how many
            fit = fit_response(
                response,
                Profile(loop).sign,
                content["least_delay"],
                lambda plant: _runaways(plant) == runaways,
                unstable=runaways > 0,
            )
            model = replace(
                model, plant=((fit.plant,),), models=tuple(((one,),) for one in fit.models)
            )
            running = replace(running, response=response, was=partial(_was, today, inside, loop))
        alone = Target(loop.name, (loop,), self.target.connection)
        return Designer(alone, model, {loop.name: self.old[loop.name]}, self.types, running)

    def _valve(self, member: Designer, closed_loop: _Closed, inside: Running | None) -> Running:
        """How the loop outside this one reaches the valve, and how far it may move it."""
        loop, baseline = closed_loop.loop, member.running.baseline
        place = self.target.loops.index(loop)
        outer = self.target.loops[max(place - 1, 0)]

        def to_valve(w: Floats) -> Complexes:
            further = inside.to_valve(w) if inside and inside.to_valve else 1.0
            return closed_loop.following(outer, w) / closed_loop.plant.response(w) * further

        today = loop.tuning.max_travel * baseline.travel if baseline else 0.0
        most = inside.valve_travel if inside else max(today, member.free_travel)
        return Running(to_valve=to_valve, valve_travel=most)

    def _joined(
        self, designs: list[Design], plants: list[Plant], preferences: Preferences
    ) -> Design:
        names = list(self.target.profiles)
        new = {name: design.new[name] for name, design in zip(names, designs, strict=True)}
        reason = " ".join(f"{n}: {d.reason}" for n, d in zip(names, designs, strict=True))
        return replace(
            self._as_group(new, plants, preferences, reason),
            worst_ms=max(design.worst_ms for design in designs),
            probation=max(design.probation for design in designs),
            benefit={k: v for design in designs for k, v in design.benefit.items()},
            cautions=tuple(
                f"{n}: {text}" for n, d in zip(names, designs, strict=True) for text in d.cautions
            ),
            keeps=all(design.keeps for design in designs),
        )

    def _kept(self, why: str) -> Design:
        design = self._as_group(
            self.old, self._plants, Preferences(), f"Keep the current settings. {why}"
        )
        return replace(design, keeps=True)

    def _as_group(
        self, new: Values, plants: list[Plant], preferences: Preferences, reason: str
    ) -> Design:
        """Each loop beside the others, on its own process, as the faces show any set of loops."""
        needs = [self.requirements(loop, preferences) for loop in self.target.loops]
        current = judge_group("Current", self.ideal(self.old), _diagonal(self._plants), needs)
        chosen = judge_group("Cascade", self.ideal(new), _diagonal(plants), needs)
        comparison = {
            "candidates": [chosen.to_dict()],
            "current": current.to_dict(),
            "recommended": chosen.to_dict(),
            "reason": reason,
        }
        evaluation = chosen.evaluation.to_dict()
        return Design(
            "Cascade",
            reason,
            new,
            evaluation,
            chosen.worst_ms,
            comparison,
            0.0,
            plant=_diagonal(plants),
        )


def _runaways(plant: Plant) -> int:
    return int(np.sum(plant.poles.real > 0))


def _was(today: _Closed, new: _Closed, outer: Loop, w: Floats) -> Complexes:
    return today.following(outer, w) / new.following(outer, w)


def _diagonal(plants: Sequence[Plant]) -> PlantMatrix:
    none = Plant([0.0], [1.0])
    return tuple(
        tuple(plant if k == row else none for k in range(len(plants)))
        for row, plant in enumerate(plants)
    )
