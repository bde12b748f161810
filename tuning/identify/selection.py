"""Choosing among structures, in a way that coloured noise does not fool."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .noise import find_colour, patterned
from .problem import SLIGHT_DRIFT, Problem
from .search import Solution
from .structures import Shape

# Prices in units of noise variance. A zero costs more, because a false one can turn the sign of
# the gain or promise a phase lead that is not there.
_PARAMETER_PRICE = 4.0
_ZERO_PRICE = 8.0
_ORDER_PRICE = 0.5
_COINCIDENCE_PRICE = 2.5  # lags are seldom really equal, and to assume so hides a slow one
FREE_RUN_SLACK = 1.04


def price(shape: Shape) -> float:
    extra = _ZERO_PRICE * ("zero" in shape.names) + _ORDER_PRICE * shape.order
    if shape.structure == "lags":
        extra += _COINCIDENCE_PRICE
    return _PARAMETER_PRICE * len(shape.names) + extra


def rank(solutions: list[Solution]) -> list[Solution]:
    """Solutions of one problem, the best first by cost plus the price of their parameters."""
    variance = min(solution.variance for solution in solutions)
    return sorted(solutions, key=lambda solution: solution.cost / variance + price(solution.shape))


def carry(solutions: list[Solution], problem: Problem, count: int = 8) -> list[Solution]:
    """The best solutions, and the simplest, fitted again on another problem and ranked."""
    plain = [s for s in solutions[count:] if s.shape.structure in ("first-order", "integrator")]
    return rank([solution.on(problem) for solution in solutions[:count] + plain])


def steadied(solutions: list[Solution]) -> list[Solution]:
    """For a process known to have been steady: next to no drift, unless the data ask for some."""
    steady = carry(solutions, replace(solutions[0].problem, usual_drift=SLIGHT_DRIFT))
    before, after = solutions[0], steady[0]
    lost = (after.cost - before.cost) / before.variance + price(after.shape) - price(before.shape)
    return steady if lost < _PARAMETER_PRICE else solutions


def whitened(solution: Solution) -> Problem | None:
    """The solution's problem with the colour of its residual, if that has any."""
    plain, problem = solution, solution.problem
    if problem.colour or problem.memory != 1:
        problem = replace(problem, colour=None, memory=1.0)
        plain = Solution(problem, solution.shape, solution.point)
    if not patterned(plain.residual):
        return None
    rows = len(problem.record.t)
    regressors = np.vstack([problem.basis[:, :rows], problem.weigh(plain.tangents)])
    colour = find_colour(plain.residual, regressors)
    if colour is None:
        return None
    noise = float(np.std(colour.whiten(plain.residual)))
    return replace(problem, colour=colour, noise=max(noise, 1e-6 * problem.record.swing))


def allow_for_colour(solutions: list[Solution], closed: bool) -> tuple[list[Solution], float]:
    """Rank again once the noise's colour is known. Also gives the evidence of any response.

    Whitening gives the best estimates when the residual is noise, and is what keeps feedback from
    biasing them (Ljung 1999, ch. 13). When the residual is misfit instead, it buys short-term
    accuracy with a model that no longer follows the record. Then the plain fit stands, and the
    colour only says how little each row counts.
    """
    plain = solutions[0].problem
    problem = whitened(solutions[0])
    if problem is None or problem.colour is None:
        return solutions, solutions[0].evidence
    ranked = carry(solutions, problem)
    if closed or _free_run_cost(ranked[0], plain) <= FREE_RUN_SLACK**2 * _simple(solutions):
        return ranked, ranked[0].evidence
    memory = problem.colour.memory(len(plain.record.t))
    noise = float(np.std(solutions[0].residual)) * math.sqrt(memory)
    return carry(solutions, replace(plain, memory=memory, noise=noise)), ranked[0].evidence


def _simple(solutions: list[Solution]) -> float:
    """The least cost among the structures with a dead time and at most one lag."""
    simple = [s.cost for s in solutions if s.shape.structure in ("first-order", "integrator")]
    return min(min(simple, default=solutions[0].cost), 1.5 * solutions[0].cost)


def _free_run_cost(solution: Solution, plain: Problem) -> float:
    residual = plain.target - plain.project(solution.terms @ solution.columns)
    return float(residual @ residual)
