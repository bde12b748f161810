"""Fit one PV to one input."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import findings
from .faults import FAULTS, START, explain
from .feedback import feedback_finding
from .freerun import drift, run_freely
from .noise import noise_level, outliers, spikes
from .options import FitOptions
from .problem import Problem
from .record import MAX_ROWS, Record, busiest, column, condense, elapsed, held, prepare
from .result import Finding, Fit
from .search import Solution, solve
from .selection import allow_for_colour, carry, rank, steadied
from .structures import Shape
from .uncertainty import allowed_models, estimates, explore


def fit(t: ArrayLike, u: ArrayLike, y: ArrayLike, options: FitOptions | None = None) -> Fit:
    """Fit a model to the PV `y`, given the input `u`, which holds from each time `t` to the next.

    Times are seconds and may be uneven or repeated. NaN is a missing value. A poor fit is returned
    with its findings; only a record that cannot be fitted at all raises InputError.
    """
    options = options or FitOptions()
    times = elapsed(t)
    inputs, pv = held(u, "input", len(times)), column(y, "PV", len(times))
    setpoint = None if options.setpoint is None else held(options.setpoint, "setpoint", len(times))
    record = prepare(times, inputs, pv, options)
    chosen = np.isin(times, record.t) if options.include or options.exclude else slice(None)
    feedback = feedback_finding(
        inputs[chosen], pv[chosen], None if setpoint is None else setpoint[chosen]
    )

    solutions, notes = _search(record, options)
    solutions, fault = explain(solutions, FAULTS | (START if options.at_rest is None else {}))
    solutions, evidence = allow_for_colour(solutions, closed=feedback is not None)
    if options.at_rest and "drift" not in options.fixed:
        solutions = steadied(solutions)
    solutions = _with_least_delay(solutions[:6], options)
    best = solutions[0]

    region = explore(best) if options.uncertainty else None
    models = []
    if region and best.gain:
        models = allowed_models(region, solutions[1:], findings.gain_spread(best, fault))
    parameters = estimates(best, region) | {"drift": drift(best, region)}
    fitted = run_freely(best, record, times)
    residual = record.y - fitted[np.searchsorted(times, record.t)]
    noise = noise_level(residual)

    found = findings.signal_findings(evidence, best.gain, options.expected_sign)
    found += findings.fit_findings(residual[~outliers(residual, noise)], noise, best.response)
    if evidence >= findings.NO_RESPONSE:
        found += findings.fault_findings(best, fault, record)
        found += findings.gain_findings(parameters)
    found += [feedback, *notes] if feedback else notes
    return Fit(
        plant=best.plant,
        structure=best.shape.structure,
        parameters=parameters,
        models=tuple(models),
        rmse=math.sqrt(np.mean(residual**2)),
        noise=noise,
        findings=tuple(sorted(found, key=lambda finding: not finding.spoils)),
        fitted=fitted,
        order=best.shape.order,
    )


def pose(record: Record, options: FitOptions) -> Problem:
    """The plain problem of a record."""
    noise = max(noise_level(record.y), 1e-4 * record.swing)
    return Problem(condense(record), noise, 0.0, options.fixed, options.at_rest is False)


def _with_least_delay(solutions: list[Solution], options: FitOptions) -> list[Solution]:
    """The solutions with no less dead time than the sampling, the scan and the link imply.

    This comes after the choice of structure, which would otherwise undo the floor with a zero.
    """
    problem = solutions[0].problem
    floor = options.least_delay(problem.record.step)
    if not options.uncertainty and all(s.point[-1] >= floor for s in solutions):
        return solutions
    problem = replace(problem, min_delay=floor)
    return [
        s.on(problem) if s.point[-1] < floor else replace(s, problem=problem) for s in solutions
    ]


def _search(record: Record, options: FitOptions) -> tuple[list[Solution], list[Finding]]:
    """Every structure fitted without outliers, the best first."""
    notes = []
    whole = record
    wild = spikes(record.y)
    problem = pose(record.rows(~wild), options)
    while len(record.t) > MAX_ROWS and _too_coarse(problem):
        record = busiest(record, 1 / 8)
        wild = spikes(record.y)
        problem = replace(pose(record.rows(~wild), options), unsettled=True)
    if record is not whole:
        message = (
            f"The record is far longer than the process is slow, so the model is from its busiest "
            f"part, {record.t[0]:.6g} to {record.t[-1]:.6g} s. Choose times to use another."
        )
        notes.append(Finding("long-record", message))
    solutions = rank(solve(problem, options.shapes()))
    residual = record.y - run_freely(solutions[0], record, record.t)
    odd = outliers(residual, max(noise_level(residual), 0.003 * problem.record.swing))
    if (odd != wild).any():
        cleaned = pose(record.rows(~odd), options)
        solutions = carry(solutions, replace(cleaned, unsettled=problem.unsettled), len(solutions))
    if odd.any():
        message = f"{odd.sum()} of {len(odd)} readings stand far from the rest and were left out."
        notes.append(Finding("outliers", message))
    return solutions, notes


def _too_coarse(problem: Problem) -> bool:
    """Whether averaging in equal blocks has blurred the process's response."""
    record = problem.record
    if np.median(record.counts) != record.counts[0] or record.counts[0] == 1:
        return False
    plant = solve(replace(problem, fixed={}), [Shape("first-order", 1)])[0].plant
    return plant.delay + plant.den[0] < 10 * record.duration / len(record.t)
