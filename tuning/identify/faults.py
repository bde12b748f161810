"""What may leave a pattern behind a fit: an unsteady start, an upset, a bad valve, a curved gain.

Each is a guess at a change to the problem, with the cost that it hopes to reach.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..models import Floats
from . import valves
from .correlator import Correlator
from .problem import Problem, orthonormal
from .response import Moves
from .search import Solution

VALVE_PLAY = ("stiction", "backlash", "play")  # the last is one of the others, we know not which
_MOST_BENDS = 12


@dataclass(frozen=True)
class Fault:
    """A `kind` of fault, and the problem that allows for it.

    `value` is its time, dead band or rate, or the input's offset at which the gain changes.
    """

    kind: str
    problem: Problem
    value: float = 0.0

    def size(self, solution: Solution) -> float:
        """The gain of the signal that this fault added to the problem's loads."""
        return float(solution.terms[len(self.problem.loads)])

    def gains(self, solution: Solution) -> tuple[float, float]:
        """The gain below and above the middle of the test, as factors on the model's."""
        if self.kind == "asymmetry":
            share = self.size(solution) / solution.gain
            return 1 - share, 1 + share
        if self.kind == "bend":
            share, above = self.size(solution) / solution.gain, _above(self.problem, self.value)
            return 1 - above * share, 1 + (1 - above) * share
        if self.kind == "bow":
            levels, share = self.problem.record.moves.levels, self.size(solution) / solution.gain
            return 1 + share * levels.min(), 1 + share * levels.max()
        if self.kind == "curve":
            response = solution.terms @ solution.columns
            last = len(self.problem.regressors)
            square, cube = solution.problem.completion(response)[last - 2 : last]
            # Half way out, since a controller keeps PV nearer than a test does.
            x = np.array([response.min(), response.max()]) / 2
            return tuple((1 + 2 * square * x + 3 * cube * x**2).tolist())
        return 1.0, 1.0


Guess = Callable[[Problem, Solution], tuple[float, Fault]]
"""From the problem so far and its best solution: the cost hoped for, and the fault."""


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


def _costs(left: Floats, span: Floats, signals: Floats) -> Floats:
    """The cost that each one of the projected `signals` would leave, beside the `span`."""
    signals = signals - (signals @ span.T) @ span
    return np.asarray(left @ left - (signals @ left) ** 2 / (np.sum(signals**2, axis=1) + 1e-200))


def _responses(problem: Problem, solution: Solution, inputs: list[Moves]) -> Floats:
    shape, point, t = solution.shape, solution.point[None], problem.record.t
    times = np.unique(np.concatenate([moves.times for moves in inputs]))
    if len(times) > 3 * len(inputs):
        return problem.project(np.vstack([shape.respond(point, moves, t) for moves in inputs]))
    # They share a few times, so each is a sum of the same few step responses.
    steps = shape.respond(point.repeat(len(times), axis=0), Moves.step(0), t - times[:, None])
    sizes = [np.bincount(times.searchsorted(one.times), one.sizes, len(times)) for one in inputs]
    return np.asarray(np.array(sizes) @ problem.project(steps))


def _with_load(problem: Problem, load: Moves) -> Problem:
    return replace(problem, loads=(*problem.loads, load))


def _with_known(problem: Problem, signals: Floats) -> Problem:
    before = [] if problem.known is None else [problem.known]
    return replace(problem, known=np.vstack([*before, signals]))


def _start(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    t = problem.record.t
    free = solution.shape.settle(solution.point[None], t - t[0])
    hoped = _hope(problem, solution, np.vstack(free)) if free else solution.cost
    return hoped, Fault("start", replace(problem, unsettled=True))


def _asymmetry(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """Gains of K + D for moves up and K - D for moves down."""
    moves = problem.record.moves
    travel = Moves(moves.times, np.abs(moves.sizes))
    fault = Fault("asymmetry", _with_load(problem, travel))
    if moves.sizes.min() == 0 or moves.sizes.max() == 0:
        return solution.cost, fault
    signal = solution.shape.respond(solution.point[None], travel, problem.record.t)
    return _hope(problem, solution, signal), fault


def _above(problem: Problem, level: float) -> float:
    """The share of the inputs near the first one that lies above `level`."""
    levels = problem.record.moves.levels
    low, high = levels.min() / 3, levels.max() / 3
    return float(np.clip((high - level) / (high - low), 0, 1))


def _bend(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """One gain below some output and another above it, as where heating gives way to cooling."""
    moves = problem.record.moves
    levels = np.unique(moves.levels.round(9))
    travel = levels[-1] - levels[0]
    inner = levels[(levels > levels[0] + travel / 8) & (levels < levels[-1] - travel / 8)]
    if not len(inner):
        return solution.cost, Fault("bend", problem)
    inner = np.append(inner, (inner[1:] + inner[:-1]) / 2)
    if len(inner) > _MOST_BENDS:
        inner = np.linspace(inner.min(), inner.max(), _MOST_BENDS)
    paths = [np.maximum(moves.levels - x, 0) - _above(problem, x) * moves.levels for x in inner]
    bends = [Moves.of(moves.times, path, path[0]) for path in paths]
    costs = _costs(*_left(problem, solution), _responses(problem, solution, bends))
    best = costs.argmin()
    return float(costs[best]), Fault("bend", _with_load(problem, bends[best]), float(inner[best]))


def _bow(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A gain that changes smoothly with the output, as that of an equal-percentage valve does."""
    moves = problem.record.moves
    square = Moves.of(moves.times, moves.levels**2, 0.0)
    fault = Fault("bow", _with_load(problem, square))
    if len(np.unique(moves.levels)) < 4:
        return solution.cost, fault
    signal = solution.shape.respond(solution.point[None], square, problem.record.t)
    return _hope(problem, solution, signal), fault


def _curve(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A PV that is a curved function of a linear response, as pH is (a Wiener model)."""
    response = solution.terms @ solution.columns
    powers = np.vstack([response**2, response**3])
    fault = Fault("curve", _with_known(problem, powers), float(np.ptp(response)))
    # With fewer levels, a curve is only another name for an upset at one of the moves.
    if len(np.unique(problem.record.moves.levels)) < 4:
        return solution.cost, fault
    return _hope(problem, solution, powers), fault


def _valve(
    kind: str, problem: Problem, solution: Solution, tried: valves.Valves
) -> tuple[float, Fault]:
    values, paths = zip(*tried, strict=True)
    others = np.vstack([solution.columns[1:], solution.tangents[len(solution.terms) :]])
    span = orthonormal(problem.project(others))
    left = problem.target - (span @ problem.target) @ span
    costs = _costs(left, span, _responses(problem, solution, list(paths)))
    best = costs.argmin()
    record = replace(problem.record, moves=paths[best])
    return float(costs[best]), Fault(kind, replace(problem, record=record), float(values[best]))


def _backlash(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    def best_of(bands: Floats) -> tuple[float, Fault]:
        return _valve("backlash", problem, solution, valves.with_backlash(problem.record, bands))

    rough = best_of(valves.BANDS * np.ptp(problem.record.moves.levels))[1].value
    return best_of(rough * np.array([0.85, 0.93, 1, 1.07, 1.15]))


def _stiction(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """Tried by itself, since a model that stiction has bent makes backlash look likelier."""

    def best_of(bands: Floats, starts: int) -> tuple[float, Fault]:
        places = np.linspace(-1, 1, starts + 2)[1:-1].tolist()
        tried = valves.with_stiction(problem.record, bands, places)
        return _valve("stiction", problem, solution, tried)

    rough = best_of(valves.sticking_bands(problem.record), 5)[1].value
    return best_of(np.array([rough]), 31)


def _rate(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    def best_of(rates: Floats) -> tuple[float, Fault]:
        return _valve("rate", problem, solution, valves.with_rate_limit(problem.record, rates))

    rough = best_of(valves.limiting_rates(problem.record, 12))[1].value
    return best_of(rough * np.geomspace(0.8, 1.25, 11))


def _load(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A step in the load, which enters with the input."""
    point = np.append(solution.point[:-1], 0.0)[None]
    hoped, time = _when(
        problem, solution, lambda t: solution.shape.respond(point, Moves.step(0), t)
    )
    time -= solution.point[-1]
    if time < 0:
        hoped = solution.cost
    return hoped, Fault("load", _with_load(problem, Moves.step(max(time, 0.0))), time)


def _jump(problem: Problem, solution: Solution) -> tuple[float, Fault]:
    """A step in the PV itself."""
    hoped, time = _when(problem, solution, lambda t: np.ones((1, len(t))))
    step = (problem.record.t > time - problem.record.step / 2).astype(float)
    return hoped, Fault("jump", _with_known(problem, step[None]), time)


def _when(
    problem: Problem, solution: Solution, signal: Callable[[Floats], Floats]
) -> tuple[float, float]:
    """The least cost with a signal that may begin at any time, and that time."""
    left, span = _left(problem, solution)
    scan = Correlator(problem.record, np.vstack([problem.basis, span]), left)
    first = problem.record.t[0]
    since = scan.times - first
    gains = scan.gains(signal(since) * (since >= 0))[0]
    return float(left @ left - gains.max()), float(first + scan.delays[gains.argmax()])


@dataclass(frozen=True)
class Suspect:
    """A guess, and the evidence that it needs in noise variances: more if it is searched for.

    A record is given at most one fault of each `family`.
    """

    guess: Guess
    needed: float
    family: str


START = Suspect(_start, 16, "start")
SUSPECTS = (
    Suspect(_asymmetry, 20, "gain"),
    Suspect(_bow, 20, "gain"),
    Suspect(_bend, 24, "gain"),
    Suspect(_curve, 26, "gain"),
    Suspect(_backlash, 22, "play"),
    Suspect(_stiction, 22, "play"),
    Suspect(_rate, 24, "rate"),
    Suspect(_load, 28, "upset"),
    Suspect(_jump, 28, "upset"),
)
