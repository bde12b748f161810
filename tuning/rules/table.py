"""Every single-loop rule, by name."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from ..errors import InputError, Refusal
from ..models.sweep import Process
from . import formulas, margin, optimal
from .knobs import NO_KNOBS, Knobs, RuleResult

Formula: TypeAlias = Callable[[Process, Knobs], RuleResult]


@dataclass(frozen=True)
class Rule:
    """A rule's formula for each controller type, and the knobs it reads, the main one first."""

    title: str
    pi: Formula | None
    pid: Formula | None = None
    knobs: tuple[str, ...] = ()

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(name for name, formula in (("pi", self.pi), ("pid", self.pid)) if formula)


RULES: Mapping[str, Rule] = {
    "lambda": Rule("Lambda", formulas.lambda_pi, None, ("lambda_", "lambda_factor", "max_error")),
    "ndt": Rule("NDT", formulas.ndt_pi, formulas.ndt_pid),
    "andt": Rule("ANDT", None, formulas.andt_pid),
    "ndt-2dof": Rule("NDT-2DOF", formulas.ndt_2dof, None, ("alpha",)),
    "ndt-mo": Rule("NDT-MO", formulas.ndt_mo),
    "sgm": Rule("SGM", margin.sgm, None, ("gm",)),
    "spm": Rule("SPM", margin.spm, None, ("pm",)),
    "optimal": Rule(
        "Optimal", optimal.optimal_pi, optimal.optimal_pid, ("ms", "mt", "noise_gain", "curvature")
    ),
    "simc": Rule("SIMC", formulas.simc_pi, formulas.simc_pid, ("lambda_",)),
    "amigo": Rule("AMIGO", formulas.amigo_pi, formulas.amigo_pid),
    "zn-step": Rule("ZN-step", formulas.zn_step_pi, formulas.zn_step_pid),
    "zn-ultimate": Rule("ZN-ultimate", formulas.zn_ultimate_pi, formulas.zn_ultimate_pid),
    "cohen-coon": Rule("Cohen-Coon", formulas.cohen_coon_pi, formulas.cohen_coon_pid),
}


def find_rule(name: str, type: str | None = None) -> Rule:
    """The rule of that name, which must have a formula for `type` if that is given."""
    if name not in RULES:
        raise InputError(f"There is no rule {name!r}. Choose from {', '.join(RULES)}.")
    rule = RULES[name]
    if type is not None and type not in rule.types:
        raise InputError(f"The rule {name} has no type {type!r}. Use {' or '.join(rule.types)}.")
    return rule


def apply_rule(name: str, plant: Process, type: str = "pi", knobs: Knobs = NO_KNOBS) -> RuleResult:
    """The rule's textbook settings. They are not checked: evaluate them, or use `recommend`."""
    rule = find_rule(name, type)
    formula = rule.pi if type == "pi" else rule.pid
    assert formula is not None
    try:
        return formula(plant, knobs)
    except (OverflowError, ZeroDivisionError):
        raise Refusal(f"The model is too far outside the range of {rule.title}.") from None
