"""One candidate from each rule, brought inside the requirements wherever that can be done."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..errors import Refusal
from ..evaluate.margins import noise_transfer
from ..evaluate.simulation import step_costs
from ..models import Floats, Plant, Settings
from ..models.reduction import as_first_order, as_second_order
from ..rules import RULES, Knobs, RuleResult, apply_rule
from ..rules.formulas import closed_loop_time
from ..rules.optimal import WELL_DAMPED, Problem, most_integral_gain
from .candidate import Candidate, Examiner
from .detuning import back_off, edge, first_acceptable

_INSIDE = 1 - 2e-4  # so that an optimum falls on the right side of each limit
_KNOB_WORDS = {
    "lambda_": "lambda {:.3g} s",
    "gm": "gain margin {:.3g}",
    "pm": "phase margin {:.0f} deg",
    "alpha": "alpha {:.3g}",
}


def propose(examiner: Examiner, name: str, type: str, knobs: Knobs) -> Candidate:
    """The rule's candidate. Raises Refusal if the rule does not apply to the model."""
    rule, plant = RULES[name], examiner.cautious or examiner.plant
    label = f"{rule.title}-{type.upper()}"
    if name == "optimal":
        return _optimal(examiner, type, knobs, label)
    textbook = apply_rule(name, plant, type, knobs)
    if rule.knobs and (turned := _turn_knob(examiner, name, type, knobs)):
        setting, result = turned
        return examiner.judge(name, f"{label}, {setting}", result.settings, *result.notes)
    settings, changed = back_off(examiner, textbook.settings) or (textbook.settings, False)
    return examiner.judge(name, label + ", detuned" * changed, settings, *textbook.notes)


def _turn_knob(
    examiner: Examiner, name: str, type: str, knobs: Knobs
) -> tuple[str, RuleResult] | None:
    """Turn from the user's value, or else from a bold one, until the limits are met."""
    knob, plant = RULES[name].knobs[0], examiner.cautious or examiner.plant
    given: float | None = getattr(knobs, knob)
    shape = plant
    if knob in ("lambda_", "alpha"):  # reduce once, not at every turn
        shape = (as_first_order(plant) if type == "pi" else as_second_order(plant))[0].plant
    if name == "lambda" and (knobs.lambda_factor or knobs.max_error):
        given = closed_loop_time(as_first_order(shape)[0], knobs)
    if knob == "pm":
        stops = np.arange(given or 30.0, 120.0, 5.0)
    elif knob == "lambda_":
        stops = (given or shape.delay / 2 or 1.0) * np.geomspace(1, 1e4, 24)
    else:
        stops = (given or {"gm": 2.0, "alpha": 1.0}[knob]) * np.geomspace(1, 20, 10)

    def path(value: float) -> Settings:
        return apply_rule(name, shape, type, _turned(knobs, knob, value)).settings

    if name == "lambda" and not given and examiner.requirements.aim == "smooth":
        stops = np.array([_slowest_in_band(examiner, shape, stops), *stops])
    if not (point := first_acceptable(examiner, path, stops)):
        return None
    value, settings = point
    notes = apply_rule(name, plant, type, _turned(knobs, knob, value)).notes
    return _KNOB_WORDS[knob].format(value), RuleResult(settings, notes)


def _turned(knobs: Knobs, knob: str, value: float) -> Knobs:
    return Knobs(**{**vars(knobs), knob: value})


def _slowest_in_band(examiner: Examiner, shape: Plant, stops: Floats) -> float:
    """The longest lambda that holds the level in its band on every model."""
    band, watched = examiner.requirements.level_band or 0.0, [examiner.plant]
    fastest = float(stops[0])
    # A process that settles by itself may never leave the band; it still needs control.
    slowest = 1e5 * fastest if shape.integrators else 10 * (shape.den[0] + shape.delay)
    times = np.geomspace(slowest, fastest, 26)

    def swing(time: float, models: list[Plant]) -> float:
        try:
            rule = apply_rule("lambda", shape, knobs=Knobs(lambda_=time))
            settings = examiner.stored(rule.settings)
        except Refusal:
            return math.inf
        return examiner.level_swing(settings, models) if examiner.passes(settings) else math.inf

    while time := edge(lambda t: swing(t, watched) <= band, times):
        worst = max(examiner.models, key=lambda m: swing(time, [m]), default=examiner.plant)
        if swing(time, [worst]) <= band:
            return time
        watched.append(worst)
    return fastest


def _optimal(examiner: Examiner, type: str, knobs: Knobs, label: str) -> Candidate:
    """The most integral gain for the real block, on all models and within noise and bounds."""
    mt = knobs.mt or examiner.requirements.damped_mt * _INSIDE
    while True:
        problem = _problem(examiner, type, knobs)
        try:
            settings = most_integral_gain(replace(problem, mt=mt), type)
        except Refusal:  # an unstable plant, for one, cannot have so low an Mt
            settings = most_integral_gain(problem, type)
        if not examiner.learn(settings):
            break
    settings = _best_stored(examiner, settings)
    if examiner.requirements.aim == "setpoint":
        settings, label = _best_tracking(examiner, settings), f"{label}, for setpoints"
    return examiner.judge("optimal", label, settings)


def _problem(examiner: Examiner, type: str, knobs: Knobs) -> Problem:
    needs, plant = examiner.requirements, examiner.cautious or examiner.plant
    ms = min(needs.ms, knobs.ms or math.inf) * _INSIDE
    others = [(model, examiner.limits[model] * _INSIDE) for model in examiner.critical]
    block, open_loop = needs.block, Plant([0.0], [1.0])

    def max_kc(td: float) -> float:
        if math.isinf(needs.max_noise_transfer):
            return math.inf
        unit = Settings(1.0, math.inf, td)
        return _INSIDE * needs.max_noise_transfer / noise_transfer(open_loop, unit, block)

    return Problem(
        plant,
        ms,
        block,
        knobs.mt,
        knobs.noise_gain,
        curvature=type == "pid" and bool(knobs.curvature),
        ti_over_td=WELL_DAMPED if knobs.curvature is None else 0.0,
        others=others + [(examiner.plant, ms)] * (plant != examiner.plant),
        kc=needs.range_of("kc"),
        ti=needs.range_of("ti"),
        td=needs.range_of("td"),
        max_kc=max_kc,
    )


def _best_stored(examiner: Examiner, ideal: Settings) -> Settings:
    """The best that the device can store. Coarse rounding is met by trying other gains."""
    backed = back_off(examiner, ideal)
    found = [backed[0]] if backed else []
    if not found or abs(found[0].ki) < 0.97 * abs(ideal.ki):
        for share in (1.15, 1.0, 0.85, 0.7, 0.5):
            start = replace(ideal, kc=ideal.kc * share, ti=ideal.ti * share)

            def path(factor: float, start: Settings = start) -> Settings:
                return replace(start, ti=start.ti * factor)

            if point := first_acceptable(examiner, path, np.geomspace(0.8, 50, 12)):
                found.append(point[1])
    return max(found, key=lambda one: abs(one.ki), default=ideal)


def _best_tracking(examiner: Examiner, start: Settings) -> Settings:
    """The least setpoint IAE, among the highest acceptable gains for longer and longer Ti."""
    options, block = [start], examiner.requirements.block
    for stretch in (1.1, 1.2, 1.35, 1.5, 2, 3, 5, 10, 30):

        def path(factor: float, stretch: float = stretch) -> Settings:
            return replace(start, kc=start.kc * factor, ti=start.ti * stretch)

        if point := first_acceptable(examiner, path, np.geomspace(2, 0.25, 7)):
            options.append(point[1])
    weighted = []
    for option in options:
        for b in np.linspace(0, 1, 11) if block.b is None else [block.b]:
            try:
                weighted.append(examiner.stored(replace(option, b=b)))
            except Refusal:
                continue
    if not weighted:
        return start
    iae, _ = step_costs(examiner.plant, weighted, block, setpoint=True)
    return weighted[int(iae.argmin())]
