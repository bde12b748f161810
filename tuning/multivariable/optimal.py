"""All loops' settings searched together, under multivariable limits.

Sequential quadratic programming works on sampled frequencies, inside a trust region. Each step is
then checked with the true stability test and the true peaks, so the search never leaves the
stable set.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from ..design.candidate import ASSUMED_DELAY
from ..errors import InputError, Refusal
from ..models import Block, Floats, Plant, PlantMatrix, Settings
from ..models.sweep import phase_crossing
from .closed_loop import ClosedLoop
from .gradients import STEP, ErrorCost, Family, Peak, SampledPeak
from .paths import Paths
from .scaling import pv_scales

Excesses = Callable[[Sequence[Settings]], Sequence[float]]
"""Further limits on the settings, each met when its value is at most zero."""

_PENALTY = 30.0
_MARGIN = 1e-3
"""The search aims this far inside each limit, because it sees only sampled frequencies."""
_RANGE = math.log(1e4)
_ROUNDS = 24
_JOINING = 4


@dataclass(frozen=True)
class GroupLimits:
    """What the search must respect while it lowers the scaled IAE."""

    ms: float = 1.6
    mt: float | None = None
    """By default the same as `ms`."""
    cs: float | None = None
    """A limit on the peak singular value of C S, in output units per PV unit."""
    worst_ms: float | None = None
    """Ms with any loops in manual, and on each further model. By default 1.25 times `ms`."""
    scales: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, least in (("ms", 1), ("mt", 1), ("worst_ms", 1), ("cs", 0)):
            if (value := getattr(self, name)) is not None and not least < value < math.inf:
                raise InputError(f"The limit on {name} is {value}. Give a number above {least}.")

    @property
    def worst_ms_limit(self) -> float:
        return self.worst_ms or 1.25 * self.ms


def optimise(
    paths: Paths,
    derivative: Sequence[bool],
    blocks: Sequence[Block],
    limits: GroupLimits,
    models: Sequence[PlantMatrix] = (),
    excesses: Excesses = lambda _: (),
) -> tuple[tuple[Settings, ...], bool]:
    """The best settings found, and whether they meet every limit."""
    scales = pv_scales(paths.plant, limits.scales)
    if (cautious := with_credible_delay(paths, blocks)) != paths.plant:
        paths, models = Paths(cautious, paths.decoupler), (*models, paths.plant)
    guesses = [_guess(paths, k, blocks[k], derivative[k]) for k in range(paths.size)]
    signs = tuple(math.copysign(1, one.kc) for one in guesses)
    family = Family(signs, tuple(derivative), tuple(blocks))
    peaks, worst = _peaks(paths, limits, scales), limits.worst_ms_limit
    # Few of the further models ever bind, so each joins the search only once it has failed.
    waiting = [Peak(Paths(model, paths.decoupler), "S", worst, scales) for model in models]
    while True:
        search = _Search(family, peaks, excesses)
        point = search.descend(search.start(guesses), scales)
        settings = family.settings(point.x)
        over = {peak: peak.excess(ClosedLoop.of(peak.paths, settings, blocks)) for peak in waiting}
        ranked = sorted(waiting, key=over.__getitem__, reverse=True)
        if not ranked or over[ranked[0]] <= point.violation:
            return settings, point.violation == 0
        peaks, waiting = peaks + ranked[:_JOINING], ranked[_JOINING:]
        if math.isfinite(over[ranked[0]]):
            guesses = list(settings)


def with_credible_delay(paths: Paths, blocks: Sequence[Block]) -> PlantMatrix:
    """The plant, with a dead time on each PV whose loop lacks the lag that would limit its gain."""
    rows = []
    for k, row in enumerate(paths.plant):
        own = paths.slow[k, k] and not (blocks[k].scan_time or any(g.delay for g in row))
        if own and phase_crossing(paths.main(k), -180) is None:
            lags = max(sum(1 / abs(pole) for pole in g.poles if pole) for g in row)
            if not lags:
                raise Refusal(
                    f"Loop {k + 1} has no dead time or lag in this model, so nothing limits its "
                    "gain. Add the real ones."
                )
            row = tuple(Plant(g.num, g.den, ASSUMED_DELAY * lags) for g in row)
        rows.append(row)
    return tuple(rows)


@dataclass(frozen=True, eq=False)
class _Point:
    """A controller, with the closed loop behind each peak and that peak's excess."""

    x: Floats
    groups: list[ClosedLoop]
    peaks: Floats
    violation: float

    def merit(self, cost: ErrorCost) -> float:
        # The flat charge makes any point within the limits better than a near one outside.
        return cost(self.x)[0] + _PENALTY * self.violation + 0.01 * (self.violation > 0)

    def tightest(self) -> set[int]:
        return {int(k) for k in np.argsort(self.peaks)[-3:] if self.peaks[k] > -0.1}


@dataclass(frozen=True, eq=False)
class _Search:
    family: Family
    peaks: list[Peak]
    excesses: Excesses

    def check(self, x: Floats) -> _Point:
        settings = self.family.settings(x)
        closed = {
            (peak.paths, peak.manual): ClosedLoop.of(
                peak.paths, settings, self.family.blocks
            ).with_manual(peak.manual)
            for peak in self.peaks
        }
        groups = [closed[peak.paths, peak.manual] for peak in self.peaks]
        peaks = np.array([peak.excess(one) for peak, one in zip(self.peaks, groups, strict=True)])
        return _Point(x, groups, peaks, max(0.0, *peaks, *self.excesses(settings)))

    def start(self, guesses: Sequence[Settings]) -> _Point:
        """Detune the guesses together until every case is stable and near its limit."""
        best: _Point | None = None
        for factor in 2.0 ** np.arange(10):
            slower = [Settings(g.kc / factor, g.ti * factor**0.5, g.td) for g in guesses]
            point = self.check(self.family.vector(slower))
            if best and point.peaks.max() > best.peaks.max() - 0.05:
                break
            if math.isfinite(point.violation):
                best = point
            if point.peaks.max() < 0.2:
                break
        if best is None:
            raise Refusal(
                "Even very gentle settings are unstable, with all loops in automatic or with some "
                "in manual. Check the pairing, and that the model is sure of each gain's sign."
            )
        return best

    def descend(self, point: _Point, scales: Floats) -> _Point:
        bounds = _bounds(self.family, point.x)
        radius, watched = 0.8, {0, 1}
        for _ in range(_ROUNDS):
            cost = ErrorCost(point.groups[0], self.family, scales)
            watched |= point.tightest()
            box = np.clip(point.x[:, None] + [-radius, radius], bounds[:, :1], bounds[:, 1:])
            trial = self.check(self.step(point, cost, sorted(watched), box))
            gain = point.merit(cost) - trial.merit(cost)
            unforeseen = trial.tightest() - watched
            watched |= unforeseen
            if gain > 0:
                point = trial
            elif not unforeseen:
                radius /= 3
            converged = abs(gain) < 1e-3 and not unforeseen and not 0 < point.violation < 0.02
            if converged or radius < 0.02:
                break
        return point

    def step(self, point: _Point, cost: ErrorCost, watched: list[int], box: Floats) -> Floats:
        """The best point in `box`. A last, penalised variable stretches limits that cannot hold."""
        from scipy.optimize import minimize

        sampled = [SampledPeak(self.peaks[k], point.groups[k], self.family) for k in watched]

        @lru_cache(maxsize=1)
        def limits(x: tuple[float, ...]) -> tuple[Floats, Floats]:
            parts = [part(np.array(x)) for part in sampled] + [
                self._linearised_excesses(np.array(x))
            ]
            return np.concatenate([p[0] for p in parts]), np.vstack([p[1] for p in parts])

        def objective(z: Floats) -> tuple[float, Floats]:
            value, slope = cost(z[:-1])
            return value + _PENALTY * z[-1], np.append(slope, _PENALTY)

        room = {
            "type": "ineq",
            "fun": lambda z: z[-1] - _MARGIN - limits(tuple(z[:-1]))[0],
            "jac": lambda z: np.insert(-limits(tuple(z[:-1]))[1], len(z) - 1, 1.0, axis=1),
        }
        start = np.clip(point.x, box[:, 0], box[:, 1])
        found = minimize(
            objective,
            np.append(start, max(0.0, limits(tuple(start))[0].max() + _MARGIN)),
            jac=True,
            method="SLSQP",
            bounds=[*box, (0, None)],
            constraints=room,
            options={"maxiter": 20, "ftol": 1e-4},
        ).x[:-1]
        return np.clip(found, box[:, 0], box[:, 1]) if np.isfinite(found).all() else point.x

    def _linearised_excesses(self, x: Floats) -> tuple[Floats, Floats]:
        moves = np.vstack([x, x - STEP * np.eye(len(x))])
        values = np.array([self.excesses(self.family.settings(move)) for move in moves])
        return values[0], (values[0] - values[1:]).T / STEP


def _peaks(paths: Paths, limits: GroupLimits, scales: Floats) -> list[Peak]:
    worst = limits.worst_ms_limit
    peaks = [Peak(paths, "S", limits.ms, scales), Peak(paths, "T", limits.mt or limits.ms, scales)]
    peaks += [Peak(paths, "CS", limits.cs, scales)] if limits.cs else []
    for count in range(1, paths.size):
        peaks += [
            Peak(paths, "S", worst, scales, m) for m in combinations(range(paths.size), count)
        ]
    return peaks


def _bounds(family: Family, start: Floats) -> Floats:
    """Ti outlasts a scan. Td stays below Ti, and below a quarter of it in a series block."""
    bounds: Floats = start[:, None] + np.array([-_RANGE, _RANGE])
    for k, block in enumerate(family.blocks):
        ti = family.owners.index(k) + 1
        if block.scan_time:
            bounds[ti, 0] = max(bounds[ti, 0], math.log(block.scan_time))
        if family.derivative[k]:
            bounds[ti + 1] = np.log([1e-3, 0.24 if block.series else 1.0])
    return bounds


def _guess(paths: Paths, loop: int, block: Block, derivative: bool) -> Settings:
    """Gentle settings for one loop alone, placed where its phase lag reaches 130 degrees."""
    sign = np.sign(paths.slow[loop, loop])
    if not sign:
        raise Refusal(f"Output {loop + 1} has no lasting effect on its own PV. Change the pairing.")
    w = paths.band(100, 40)
    if block.scan_time:
        w = np.union1d(w, np.geomspace(0.01, 10, 120) / block.scan_time)
    path = sign * paths.main(loop).response(w)
    lag = w * block.scan_time / 2 - np.unwrap(np.angle(path))
    at = int(np.argmax(lag >= min(np.radians(130), lag.max())))
    ti = 5 / w[at]
    return Settings(0.3 * sign / np.abs(path[at:]).max(), ti, 0.05 * ti * derivative)
