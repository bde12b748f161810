"""Explanations for a pattern that a fit leaves behind: an unsteady start, an upset, a bad valve.

Each is a change to the problem. One is believed only if it removes most of the pattern, by more
than the noise that remains could.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..models import Floats
from .noise import noise_level, patterned
from .problem import Problem, orthonormal
from .response import Moves
from .search import Correlator, Solution
from .selection import carry, price, whitened

_CONVINCING = 0.6  # the share of the misfit that a fault must explain
_SLIGHT = 0.02  # of the PV's variation: a structure's own error can be this large
_BANDS = np.array([0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5, 0.6])


@dataclass(frozen=True)
class Fault:
    """A `kind` of fault, the problem that allows for it, and its time or its dead band."""

    kind: str
    problem: Problem
    value: float = 0.0


Guess = Callable[[Problem, Solution], tuple[float, Fault]]
"""From the faultless problem and the best solution so far: the cost hoped for, and the fault."""


def explain(
    solutions: list[Solution], guesses: Mapping[Guess, float]
) -> tuple[list[Solution], Fault | None]:
    """The solutions with the likeliest fault allowed for, if there is one."""
    best = solutions[0]
    if not patterned(best.residual):
        return solutions, None
    # The best structure may have bent itself to fit the fault, so a plain one is tried too.
    plain = next((s for s in solutions if "zero" not in s.shape.names), best)
    seeds = [best] if plain is best else [best, plain]
    found = [attempt for seed in seeds for attempt in _attempts(seed, guesses)]
    if not found:
        return solutions, None
    variance = min(solution.variance for solution, _, _ in found)
    found.sort(
        key=lambda attempt: attempt[0].cost / variance + price(attempt[0].shape) + attempt[2]
    )
    for solution, fault, needed in found[:2]:
        ranked = carry(solutions, fault.problem, len(solutions))
        if ranked[0].cost > solution.cost + 20 * variance:
            ranked = carry(
                [solution, *(s for s in ranked if s.shape != solution.shape)], fault.problem
            )
        if _believed(best, ranked[0], fault, needed):
            return ranked, fault
    return solutions, None


def _attempts(
    seed: Solution, guesses: Mapping[Guess, float]
) -> Iterator[tuple[Solution, Fault, float]]:
    """Each fault that promises something, fitted, with the evidence that it needs."""
    for guess, needed in guesses.items():
        hoped, fault = guess(seed.problem, seed)
        if seed.cost - hoped < 0.7 * needed * seed.variance:
            continue
        solution = seed.on(fault.problem)
        for _ in range(2):
            _, again = guess(seed.problem, solution)
            if again.value == fault.value:
                break
            moved = solution.on(again.problem)
            if moved.cost >= solution.cost:
                break
            solution, fault = moved, again
        yield solution, fault, needed


def _believed(before: Solution, after: Solution, fault: Fault, needed: float) -> bool:
    rows = len(after.residual)
    gained = before.cost - after.cost + (price(before.shape) - price(after.shape)) * after.variance
    coloured = whitened(after)
    memory = coloured.colour.memory(rows) if coloured and coloured.colour else 1.0
    misfit = before.cost - rows * noise_level(after.residual) ** 2
    slight = _SLIGHT**2 * float(before.problem.target @ before.problem.target)
    enough = fault.kind == "start" or gained > max(_CONVINCING * misfit, slight)
    return enough and gained > needed * after.variance * memory


def _left(problem: Problem, solution: Solution) -> tuple[Floats, Floats]:
    """What is left to explain when the solution's parameters may move a little, and their span."""
    own = Solution(problem, solution.shape, solution.point)
    slopes = solution.tangents[len(solution.terms) :]
    span = orthonormal(problem.project(np.vstack([own.columns, slopes])))
    return problem.target - (span @ problem.target) @ span, span


def _hope(problem: Problem, solution: Solution, signals: Floats) -> float:
    left, span = _left(problem, solution)
    wider = orthonormal(np.vstack([span, problem.project(signals)]))
    return float(left @ left - np.sum((wider @ left) ** 2))


def _start(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    t = problem.record.t
    free = solution.shape.settle(solution.point[None], t - t[0])
    hoped = _hope(problem, solution, np.vstack(free)) if free else solution.cost
    return hoped, Fault("start", replace(problem, unsettled=True))


def _asymmetry(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """Gains of K + D for moves up and K - D for moves down."""
    moves = problem.record.moves
    travel = Moves(moves.times, np.abs(moves.sizes))
    fault = Fault("asymmetry", replace(problem, loads=(travel,)))
    if moves.sizes.min() == 0 or moves.sizes.max() == 0:
        return solution.cost, fault
    signal = solution.shape.respond(solution.point[None], travel, problem.record.t)
    return _hope(problem, solution, signal), fault


def _play(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """Backlash from either edge or the middle, or a valve that sticks and then jumps."""
    record = problem.record
    bands = np.tile(_BANDS * np.ptp(record.moves.levels), 4)
    position = bands * np.repeat([-0.5, 0.0, 0.5, 0.0], len(_BANDS))
    jumps = np.arange(len(bands)) >= 3 * len(_BANDS)
    slack = np.where(jumps, bands, bands / 2)
    trail = np.where(jumps, 0.0, slack)
    positions = []
    for level in record.moves.levels:
        gap = level - position
        position = np.where(np.abs(gap) > slack, level - np.sign(gap) * trail, position)
        positions.append(position)
    valves = [Moves.of(record.moves.times, path, path[0]) for path in np.transpose(positions)]
    signals = np.vstack([solution.shape.respond(solution.point[None], v, record.t) for v in valves])
    span = orthonormal(problem.project(solution.tangents[len(solution.terms) :]))
    left, signals = (x - (x @ span.T) @ span for x in (problem.target, problem.project(signals)))
    costs = left @ left - (signals @ left) ** 2 / (np.sum(signals**2, axis=1) + 1e-200)
    best = costs.argmin()
    played = replace(problem, record=replace(record, moves=valves[best]))
    return float(costs[best]), Fault("play", played, float(bands[best]))


def _load(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A step in the load, which enters with the input."""
    point = np.append(solution.point[:-1], 0.0)[None]
    hoped, time = _when(
        problem, solution, lambda t: solution.shape.respond(point, Moves.step(0), t)
    )
    time -= solution.point[-1]
    if time < 0:
        hoped = solution.cost
    return hoped, Fault("load", replace(problem, loads=(Moves.step(max(time, 0.0)),)), time)


def _jump(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A step in the PV itself."""
    hoped, time = _when(problem, solution, lambda t: np.ones((1, len(t))))
    step = (problem.record.t > time - problem.record.step / 2).astype(float)
    return hoped, Fault("jump", replace(problem, known=step[None]), time)


def _when(
    problem: Problem, solution: Solution, signal: Callable[[Floats], Floats]
) -> tuple[float, float]:
    """The least cost with a signal that may begin at any time, and that time."""
    left, span = _left(problem, solution)
    scan = Correlator(problem, np.vstack([problem.basis, span]), left)
    first = problem.record.t[0]
    since = scan.times - first
    gains = scan.gains(signal(since) * (since >= 0))[0]
    return float(left @ left - gains.max()), float(first + gains.argmax() * scan.step)


# The evidence that each needs, in noise variances: more for those that are searched for.
START: dict[Guess, float] = {_start: 16}
FAULTS: dict[Guess, float] = {_asymmetry: 20, _play: 22, _load: 28, _jump: 28}
