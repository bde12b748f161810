"""Explanations for a pattern that a fit leaves behind: an unsteady start, an upset, a bad valve.

Each is a change to the problem. One is believed only if it removes most of the pattern, by more
than the noise that remains could.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..models import Floats
from .noise import Colour, noise_level, patterned
from .problem import Problem, orthonormal
from .record import Record
from .response import Moves
from .search import Correlator, Solution, coarse_grid, refine, solve
from .selection import price, rank, whitened
from .structures import Shape

_CONVINCING = 0.6  # the share of the misfit that a fault must explain
_SLIGHT = 0.02  # of the PV's variation: a structure's own error can be this large
_GROSS = 0.1  # a misfit beyond this share may mean that the fit has lost its way
_BANDS = np.array([0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.32, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
_DELAYS = 16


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
    if _misfit(best) > _GROSS**2 * float(best.problem.target @ best.problem.target):
        seeds += _fresh_seeds(solutions)
    found = [attempt for seed in seeds for attempt in _attempts(seed, guesses)]
    if not found:
        return solutions, None
    # On too simple a structure, the right valve can look worse than a wrong fault on a richer one.
    found = [
        (rank([solution, _guided(plain, solution)])[0], fault, needed)
        if fault.kind == "play" and solution.shape != plain.shape
        else (solution, fault, needed)
        for solution, fault, needed in found
    ]
    variance = min(solution.variance for solution, _, _ in found)
    found.sort(
        key=lambda attempt: attempt[0].cost / variance + price(attempt[0].shape) + attempt[2]
    )
    for solution, fault, needed in found[:2]:
        ranked = rank([_guided(other, solution) for other in solutions])
        if _believed(best, ranked[0], fault, needed):
            return ranked, fault
    return solutions, None


def _fresh_seeds(solutions: list[Solution]) -> list[Solution]:
    """A large fault leads every structure astray. These are fitted so that it cannot."""
    problem = solutions[0].problem
    record, shape = problem.record, min((s.shape for s in solutions), key=_plainness)
    # From row to row an upset is only a short blip.
    abrupt = replace(problem, colour=Colour(0.999, 0.5))
    starts = coarse_grid(problem, shape)[:, None].repeat(_DELAYS, axis=1)
    starts[..., -1] = np.geomspace(record.step / 2, max(record.duration / 3, record.step), _DELAYS)
    points = np.clip(starts.reshape(-1, len(shape.names)), *problem.bounds(shape))
    points = points[np.argsort(abrupt.evaluate(shape, points).costs)[:2]]
    valves = [v for jumps in (False, True) for _, v in _valves(record, _BANDS[-7::2], jumps)]
    played = [replace(problem, record=replace(record, moves=valve)) for valve in valves]
    found = [solve(one, [shape])[0] for one in played if np.any(one.record.moves.sizes)]
    seeds = [refine(abrupt, shape, points), *sorted(found, key=lambda s: s.cost)[:1]]
    return [replace(seed, problem=problem) for seed in seeds]


def _plainness(shape: Shape) -> tuple[bool, int, int]:
    """A lag can stand in for an integrator, but not the other way round."""
    return shape.integrating, len(shape.names), shape.order


def _guided(other: Solution, guide: Solution) -> Solution:
    """Another structure on the guide's problem, from its own point and from the guide's."""
    like = {"lag": np.log(guide.problem.record.step), "damping": 0.0, "zero": 0.0, "feedthrough": 0}
    like |= dict(zip(guide.shape.names, guide.point, strict=True))
    like["lag"] += np.log(max(guide.shape.order, 1) / max(other.shape.order, 1))
    starts = np.array([other.point, [like[name] for name in other.shape.names]])
    return refine(guide.problem, other.shape, starts)


def _misfit(solution: Solution) -> float:
    """The part of the cost that fast noise does not account for."""
    return solution.cost - len(solution.residual) * noise_level(solution.residual) ** 2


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


def _valves(record: Record, shares: Floats, jumps: bool) -> list[tuple[float, Moves]]:
    """Each dead band with the valve's true moves, given the bands as shares of the travel.

    The valve sticks and then `jumps`, or else has backlash, from either edge or the middle.
    """
    starts = [0.0] if jumps else [-0.5, 0.0, 0.5]
    bands = np.tile(shares * np.ptp(record.moves.levels), len(starts))
    position = bands * np.repeat(starts, len(shares))
    slack, trail = (bands, 0 * bands) if jumps else (bands / 2, bands / 2)
    positions = []
    for level in record.moves.levels:
        gap = level - position
        position = np.where(np.abs(gap) > slack, level - np.sign(gap) * trail, position)
        positions.append(position)
    valves = [Moves.of(record.moves.times, path, path[0]) for path in np.transpose(positions)]
    return list(zip(bands.tolist(), valves, strict=True))


def _play(problem: Problem, solution: Solution, jumps: bool = False) -> tuple[float, Fault]:
    record = problem.record
    bands, valves = zip(*_valves(record, _BANDS, jumps), strict=True)
    signals = np.vstack([solution.shape.respond(solution.point[None], v, record.t) for v in valves])
    span = orthonormal(problem.project(solution.tangents[len(solution.terms) :]))
    left, signals = (x - (x @ span.T) @ span for x in (problem.target, problem.project(signals)))
    costs = left @ left - (signals @ left) ** 2 / (np.sum(signals**2, axis=1) + 1e-200)
    best = costs.argmin()
    played = replace(problem, record=replace(record, moves=valves[best]))
    return float(costs[best]), Fault("play", played, float(bands[best]))


def _stick(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """Tried by itself, since a model that stiction has bent makes backlash look likelier."""
    return _play(problem, solution, jumps=True)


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
FAULTS: dict[Guess, float] = {_asymmetry: 20, _play: 22, _stick: 22, _load: 28, _jump: 28}
