"""Each rule's design, fitted to what the site's blocks and decoupler tags can hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from ..errors import LoopwrightError, Refusal
from ..models import Floats, Settings
from ..rules import Knobs
from .candidate import GroupCandidate, GroupExaminer
from .decoupler import NO_MIXING, Decoupler, ExactDecoupler, Mixing, as_mixing
from .decoupling import as_lead_lags, static_decoupler
from .full import NoiseLimit, full_matrix
from .optimal import GroupLimits, optimise
from .paths import Paths
from .rules import GROUP_RULES

Hold: TypeAlias = Callable[[Decoupler], Decoupler]

_NO_TAGS = "the site file gives no tags for a decoupler."
_NO_MATRIX = "Advice only: a matrix of controllers must be built in the control system by hand."
_NUDGES = (1.005, 1.02, 1.06, 1.2, 2.0)
_DETUNINGS = tuple(1.03 * 1.1**power for power in range(40))
_MOST_JUDGED = 8


@dataclass(frozen=True)
class _Held:
    """A decoupler as the tags would store it or, with an `obstacle`, why they cannot."""

    decoupler: Decoupler | None
    obstacle: str = ""


@dataclass
class Proposer:
    examiner: GroupExaminer
    present: Decoupler | None
    hold: Hold | None
    knobs: Knobs
    _best_held: _Held | None = field(default=None, init=False)

    def propose(self, name: str, type: str) -> GroupCandidate:
        """The rule's candidate. Raises Refusal if the rule does not apply to this plant."""
        if name == "optimal":
            return self._optimal(name, type, _Held(self.present))
        if name == "decoupled-optimal":
            return self._decoupled_optimal(name, type)
        if name == "full":
            found = self.full(type)
            return replace(found, notes=(_NO_MATRIX, *found.notes), advice_only=True)
        rule = GROUP_RULES[name]
        held = self._held(self._wanted(name)) if rule.decouple else _Held(self.present)
        result = rule.tune(self.examiner.plant, held.decoupler, type, self.knobs)
        return self._judge(name, result.settings, held, result.notes)

    def full(self, type: str) -> GroupCandidate:
        """A controller from every error to every output, within the limits on every model."""
        examiner, loops = self.examiner, self.examiner.requirements
        allowed = [needs.max_output_noise or math.inf for needs in loops]
        matrix = full_matrix(
            examiner.plant,
            type,
            self._limits,
            models=examiner.models,
            filter=max(block.filter_time or 0.0 for block in examiner.blocks) or None,
            scan_time=examiner.scan_time,
            noise=NoiseLimit([needs.noise for needs in loops], allowed),
        )
        return examiner.judge_matrix("full", f"{GROUP_RULES['full'].title} {type.upper()}", matrix)

    @property
    def _limits(self) -> GroupLimits:
        return replace(self.examiner.limits, mt=self.knobs.mt, cs=self.knobs.noise_gain)

    def detuned(
        self, candidate: GroupCandidate, factors: Sequence[float] = _DETUNINGS
    ) -> GroupCandidate | None:
        """The candidate slowed just enough to lose its problems, if that cures them."""
        if candidate.matrix:
            return None
        paths = Paths(self.examiner.plant, candidate.decoupler)
        # An integrating loop rings if its gain falls while its integral time stays.
        levels = [bool(paths.integrators([k])) for k in range(paths.size)]
        tried = 0
        for factor in factors:
            settings = [
                replace(one, kc=one.kc / factor, ti=one.ti * factor**level)
                for one, level in zip(candidate.settings, levels, strict=True)
            ]
            if tried < _MOST_JUDGED and self.examiner.within_ms(settings, candidate.decoupler):
                tried += 1
                notes = (*candidate.notes, f"Gains are divided by {factor:.3g} to meet the limits.")
                slower = self.examiner.judge(
                    candidate.name, candidate.label, settings, candidate.decoupler, notes
                )
                if not slower.problems:
                    return replace(slower, advice_only=candidate.advice_only)
        return None

    def _judge(
        self, name: str, settings: Sequence[Settings], held: _Held, notes: Sequence[str] = ()
    ) -> GroupCandidate:
        label = f"{GROUP_RULES[name].title} {'PID' if any(one.td for one in settings) else 'PI'}"
        advice = [f"Advice only: {held.obstacle}"] if held.obstacle else []
        candidate = self.examiner.judge(name, label, settings, held.decoupler, [*advice, *notes])
        return replace(candidate, advice_only=bool(held.obstacle))

    def _optimal(self, name: str, type: str, held: _Held) -> GroupCandidate:
        examiner = self.examiner
        derivative = [
            (needs.type or type) == "pid"
            and needs.block.has_derivative
            and needs.range_of("td")[1] > 0
            for needs in examiner.requirements
        ]
        paths = Paths(examiner.plant, held.decoupler)
        settings, _ = optimise(
            paths, derivative, examiner.blocks, self._limits, examiner.models, examiner.excesses
        )
        candidate = self._judge(name, settings, held)
        # The search or the rounding can leave settings just over a limit.
        return (candidate.problems and self.detuned(candidate, _NUDGES)) or candidate

    def _decoupled_optimal(self, name: str, type: str) -> GroupCandidate:
        """The best of several decouplers. The first type to be designed chooses for the other."""
        options = [self._best_held] if self._best_held else dict.fromkeys(self._options(name))
        designs, cause = [], Refusal("This model has no stable decoupler.")
        for held in options:
            try:
                designs.append((self._optimal(name, type, held), held))
            except Refusal as refusal:
                cause = refusal
        if not designs:
            raise cause
        best, self._best_held = min(
            designs,
            key=lambda d: (bool(d[0].problems), d[0].advice_only, d[0].evaluation.scaled_iae),
        )
        return best

    def _options(self, name: str) -> Iterator[_Held]:
        with suppress(Refusal):
            yield self._held(self._wanted(name))
        with suppress(Refusal):
            static = self._oriented(static_decoupler(self.examiner.plant, self._mixing))
            held, gains = self._held(static), static.response(0.0).real
            if held.obstacle or not _holds(held, gains):
                # Some sites have tags for the mixing gains alone.
                mixed = self._held(Decoupler(as_mixing(gains)))
                held = mixed if not mixed.obstacle and _holds(mixed, gains) else held
            yield held

    @property
    def _mixing(self) -> Mixing:
        return self.present.mixing if self.present else NO_MIXING

    def _wanted(self, name: str) -> Decoupler:
        """The rule's decoupler as lead-lags, behind the present mixing gains if they will do."""
        decouple, plant = GROUP_RULES[name].decouple, self.examiner.plant
        assert decouple is not None
        ideal = decouple(plant, self._mixing)
        fitted = as_lead_lags(ideal, plant) if isinstance(ideal, ExactDecoupler) else ideal
        return self._oriented(fitted)

    def _oriented(self, decoupler: Decoupler) -> Decoupler:
        """Keep each loop's action and, behind new mixing gains, what a unit of its output does."""
        plant = self.examiner.plant
        now, new = (np.diag(Paths(plant, one).slow) for one in (self.present, decoupler))
        if not (now.all() and new.all()):
            return decoupler
        mixing, factors = np.array(decoupler.mixing), np.diag(np.sign(now / new))
        gains = np.array([[one.gain for one in row] for row in decoupler.elements]) @ factors
        if decoupler.mixing != self._mixing:
            mixing, gains = mixing * (now / new), gains * np.abs(now / new) / (now / new)[:, None]
        elements = tuple(
            tuple(replace(one, gain=gain) for one, gain in zip(row, values, strict=True))
            for row, values in zip(decoupler.elements, gains, strict=True)
        )
        return Decoupler(as_mixing(mixing), elements)

    def _held(self, decoupler: Decoupler) -> _Held:
        if self.hold is None:
            return _Held(decoupler, _NO_TAGS)
        try:
            return _Held(self.hold(decoupler))
        except LoopwrightError as refusal:
            return _Held(decoupler, f"the site's tags cannot hold its decoupler. {refusal}")


def _holds(held: _Held, gains: Floats) -> bool:
    return bool(held.decoupler and np.allclose(held.decoupler.response(0.0), gains, 0.05, 0))
