"""A solution run freely over the record, from its fitted start and drift."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..models import Floats
from .problem import Problem
from .record import Record
from .result import Estimate
from .search import Solution
from .uncertainty import Region


def run_freely(solution: Solution, whole: Record, t: Floats) -> Floats:
    """The model's PV at the times `t`. `whole` is the record before it was condensed or cut."""
    problem, shape, point = solution.problem, solution.shape, solution.point[None]
    record = problem.record
    if record.starts[0] != whole.starts[0] or record.duration < whole.duration / 2:
        problem = Problem(whole, problem.noise, problem.min_delay, problem.fixed, problem.unsettled)
        terms = np.array([solution.gain])
    else:
        terms = solution.terms
    plain = replace(problem, colour=None)
    inner = terms @ plain.columns(shape, point, plain.record.t)[0, : len(terms)]
    levels = _baseline_terms(plain, plain.readings - inner)
    if len(t) == len(plain.record.t) and np.array_equal(t, plain.record.t):
        outer = inner
    else:
        outer = terms @ plain.columns(shape, point, t)[0, : len(terms)]
    rows = plain.baseline(t)
    if plain.known is not None:
        rows = np.vstack([rows, *(np.interp(t, record.t, row) for row in plain.known)])
    return np.asarray(outer + levels @ rows + plain.fixed.get("drift", 0.0) * t)


def drift(solution: Solution, region: Region | None) -> Estimate:
    """The first stretch's drift in PV units per second, with its interval when there is a region."""
    problem = solution.problem
    if "drift" in problem.fixed:
        return Estimate(*[problem.fixed["drift"]] * 3)
    index, terms = len(problem.record.starts), len(solution.terms)
    left = problem.readings - solution.terms @ solution.tangents[:terms]
    value, error = float(_baseline_terms(problem, left)[index]), 0.0
    if region:
        rows = np.vstack([problem.regressors, _padded(problem, solution.tangents)])
        others = np.delete(rows, index, axis=0)
        others /= np.linalg.norm(others, axis=1, keepdims=True) + 1e-300
        own = rows[index] - np.linalg.lstsq(others.T, rows[index])[0] @ others
        error = math.sqrt(region.limit * solution.variance / (own @ own + 1e-200))
    return Estimate(value, value - error, value + error)


def _baseline_terms(problem: Problem, signal: Floats) -> Floats:
    rows = problem.regressors
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    return np.asarray(np.linalg.lstsq(rows.T / sizes, _padded(problem, signal[None])[0])[0] / sizes)


def _padded(problem: Problem, signals: Floats) -> Floats:
    prior = np.zeros((len(signals), problem.regressors.shape[1] - signals.shape[1]))
    return np.hstack([problem.weigh(signals), prior])
