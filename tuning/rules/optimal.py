"""The most integral gain within limits on robustness (Astrom, Panagopoulos and Hagglund 1998).

With Kc and Td fixed, every limit is a quadratic in Ki at each frequency, so the greatest Ki has a
closed form. What is left is a search over Kc and, for PID, over Td.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import Refusal
from ..evaluate.loop import Gains, are_stable, least, loop_sweep, peak
from ..models import Block, Complexes, Floats, Plant, Settings
from ..models.sweep import Process, Sweep, asymptote, band, direction, phase_crossing, sweep
from .knobs import Knobs, RuleResult

UNFILTERED = Block(filter_ratio=math.inf)
WELL_DAMPED = 2.5
"""The least Ti/Td of a PID that does not ring; the curvature constraint gives about this too."""
_ROWS_AT_ONCE = 84  # more would not fit the processor's cache
_ANY = (0.0, math.inf)
_Quadratic: TypeAlias = tuple[Floats, Floats, Floats]
"""a, b and c of a limit a Ki^2 + 2 b Ki + c >= 0; rows are controllers, columns frequencies."""


@dataclass(frozen=True)
class Problem:
    """Limits for `most_integral_gain`. `others` pairs further models with their own Ms limits.

    `kc` (its size), `ti` and `td` are ranges, `ti_over_td` is a floor, and `max_kc` caps Kc for
    each Td.
    """

    plant: Process
    ms: float
    block: Block = UNFILTERED
    mt: float | None = None
    noise_gain: float | None = None
    curvature: bool = False
    others: Sequence[tuple[Process, float]] = ()
    kc: tuple[float, float] = _ANY
    ti: tuple[float, float] = _ANY
    td: tuple[float, float] = _ANY
    ti_over_td: float = 0.0
    max_kc: Callable[[float], float] = lambda td: math.inf


def optimal_pi(plant: Process, knobs: Knobs) -> RuleResult:
    problem = Problem(plant, knobs.ms or 1.4, mt=knobs.mt, noise_gain=knobs.noise_gain)
    return RuleResult(most_integral_gain(problem, "pi"))


def optimal_pid(plant: Process, knobs: Knobs) -> RuleResult:
    """Designed without a filter, unless the noise gain is limited: that needs one of Td/10."""
    block = Block() if knobs.noise_gain else UNFILTERED
    problem = Problem(plant, knobs.ms or 1.4, block, knobs.mt, knobs.noise_gain)
    if knobs.curvature is not None or asymptote(plant)[1]:
        problem = replace(problem, curvature=bool(knobs.curvature))
        return RuleResult(most_integral_gain(problem, "pid"))
    # Where lag dominates, every good PID bends the wrong way at low frequency.
    damped = most_integral_gain(replace(problem, ti_over_td=WELL_DAMPED), "pid")
    with suppress(Refusal):
        curved = most_integral_gain(replace(problem, curvature=True), "pid")
        if curved.ti >= curved.td and curved.ki / damped.ki > 0.5:
            return RuleResult(curved)
    note = (
        "The curvature constraint leaves no useful PID on this model, so Ti was kept to at least "
        f"{WELL_DAMPED:g} Td instead."
    )
    return RuleResult(damped, (note,))


def most_integral_gain(problem: Problem, type: str) -> Settings:
    """The stable PI or PID with the greatest |Ki| inside the problem's limits."""
    search = _Search(problem)
    if type == "pi":
        td, (kc, ki) = 0.0, (float(best[0]) for best in search.over_kc(np.zeros(1), 48, 3e-4))
    else:
        kc, ki, td = search.over_td()
    if ki <= 0:
        raise Refusal(
            f"No {type.upper()} keeps this model stable within Ms {problem.ms:.3g} and the other "
            "limits. Allow a higher Ms, or widen any bounds."
        )
    if math.isinf(ki) or kc > 0.9 * search.kc_top:
        raise Refusal(
            "The model has too little phase lag: Ms puts no limit on the gain. "
            "Add the dead time or the small lags that the real process has."
        )
    settings = Settings(direction(problem.plant) * kc, kc / ki, td)
    return replace(settings, b=setpoint_weight(problem.plant, settings, problem.block))


def setpoint_weight(plant: Process, settings: Settings, block: Block) -> float:
    """The b that leaves no peak in the setpoint response at the frequency of Ms."""
    swept = loop_sweep(plant, [settings], block)
    w = np.geomspace(swept.w[2], swept.w[swept.resolved - 2], 4000)
    loop = block.response(settings, w) * plant.response(w)
    at_peak, mt = w[np.abs(1 + loop).argmin()], max(1.0, np.abs(loop / (1 + loop)).max())
    radicand = 1 - (mt**2 - 1) / (settings.ti * at_peak) ** 2
    return min(1.0, math.sqrt(max(radicand, 0.0)) / mt)


class _Search:
    """Works on sizes: the plant's sign is taken out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, lag = problem, problem.block.scan_time / 2
        self.sign = direction(problem.plant)
        self.sweeps = [(sweep(problem.plant, lag), problem.ms)]
        self.sweeps += [(sweep(model, lag), ms) for model, ms in problem.others]
        nominal = self.sweeps[0][0]
        ultimate = phase_crossing(problem.plant, -180)
        self.pace = ultimate or phase_crossing(problem.plant, -120) or _fastest(problem.plant)
        size = float(abs(problem.plant.response(np.array([self.pace]))[0]))
        self.kc_bottom, self.kc_top = 1e-3 / size, (40 if ultimate else 1e3) / size
        if not ultimate:
            self.kc_top = min(self.kc_top, 1e-2 / float(np.abs(nominal.g).min()) + 10 / size)

    def over_td(self) -> tuple[float, float, float]:
        low, high = np.clip(np.array([0.02, 30]) / self.pace, *self.problem.td)
        found, near = (0.0, 0.0, 0.0), _ANY
        for count, fineness in ((13, 0.03), (7, 0.02), (7, 0.01), (7, 0.005), (7, 0.002)):
            tds = _spaced(low, high, count)
            kc, ki = self.over_kc(tds, 24 if near is _ANY else 12, fineness, near)
            best = int(ki.argmax())
            if ki[best] > found[1]:
                found = float(kc[best]), float(ki[best]), float(tds[best])
            beside = slice(max(best - 1, 0), best + 2)
            (low, *_, high), near = tds[beside], _ANY
            if ki[beside].all():  # then the best Kc between these Tds is likely to be near theirs
                near = kc[beside].min() / (1 + 3 * fineness), kc[beside].max() * (1 + 3 * fineness)
        return found

    def over_kc(
        self, tds: Floats, count: int, fineness: float, near: tuple[float, float] = _ANY
    ) -> tuple[Floats, Floats]:
        """The best Kc for each Td, to a share `fineness` of it, and its Ki. It starts `near`."""
        floor, ceiling = self.problem.kc
        high = np.array([min(self.kc_top, ceiling, self.problem.max_kc(td)) for td in tds])
        allowed = high >= max(floor, 1e-300)
        high = np.where(allowed, high, 1.0)
        low, rows = np.maximum(np.minimum(self.kc_bottom, high / 100), floor), np.arange(len(tds))
        kc = _spaced(np.clip(near[0], low, high), np.clip(near[1], low, high), count)
        while True:
            pairs = np.array([kc.ravel(), np.repeat(tds, kc.shape[1])])
            parts = np.array_split(pairs, math.ceil(kc.size / _ROWS_AT_ONCE), axis=1)
            ki = np.concatenate([self.greatest_ki(*part) for part in parts]).reshape(kc.shape)
            best = ki.argmax(axis=1)
            fenced = np.column_stack([low, kc, high])  # so that a best at either end looks beyond
            low, high = fenced[rows, best], fenced[rows, best + 2]
            if (high <= low * (1 + fineness) ** 2).all():
                return kc[rows, best], np.where(allowed, ki[rows, best], 0.0)
            kc = _spaced(low, high, 9)

    def greatest_ki(self, kc: Floats, td: Floats) -> Floats:
        """The top of the lowest range of Ki that breaks no limit; zero if that is unstable."""
        problem, block = self.problem, self.problem.block
        fixed = block.filter_time
        lag = td / block.filter_ratio if fixed is None else np.full_like(td, fixed)
        gains = Gains(kc, np.zeros_like(kc), kc * td, lag, kc)
        shortest = np.maximum(problem.ti[0], td * max(problem.ti_over_td, 4 * block.series))
        with np.errstate(all="ignore"):
            floor, ki = _lowest_gap(list(self._limits(gains)), kc / problem.ti[1], kc / shortest)
            if problem.curvature:
                ki = _highest_allowed(self._clockwise(gains), floor, ki)
        swept, rows = self.sweeps[0][0], np.flatnonzero(ki > 0)
        trial = np.where(np.isinf(ki), 2 * floor + kc * self.pace, ki)[rows]
        loops = replace(gains[rows], ki=trial).loops(swept, self.sign)
        sound = are_stable(swept, loops, trial > 0)
        # A gap between the grid's frequencies can pass for a gap between the limits.
        sound[sound] = peak(swept, 1.0, 1 + loops[sound]) < 1.003 * problem.ms
        ki[rows[~sound]] = 0.0
        return ki

    def _limits(self, gains: Gains) -> Iterator[tuple[Sweep, _Quadratic]]:
        problem = self.problem
        for index, (swept, ms) in enumerate(self.sweeps):
            loop, integral = gains.loops(swept, self.sign), np.asarray(-1j / swept.w, complex)
            per_ki = self.sign * swept.g * integral
            per_ki[swept.resolved :] = 1e-9 * np.abs(per_ki[swept.resolved :])
            a, b, c = _square(1 + loop, per_ki)
            yield swept, (a, b, c - ms**-2)
            if problem.mt and not index:
                d, e, f = _square(loop / problem.mt, per_ki / problem.mt)
                yield swept, (a - d, b - e, c - f)
            if (limit := problem.noise_gain) and not index:
                d, e, f = _square(gains.response(swept.w) / limit, integral / limit)
                yield swept, (a - d, b - e, c - f)

    def _clockwise(self, gains: Gains) -> _Quadratic:
        """The Nyquist curve l bends clockwise, and makes no loop of its own (Panagopoulos 2000).

        That is Im(conj(l') l'') <= 0 from 0.2 to 5 times the ultimate frequency, and
        Im(conj(l) l') <= 0 from half of it.
        """
        shares = np.geomspace(0.2, 5, 90)
        w = self.pace * shares * np.array([[0.999], [1.0], [1.001]])
        g = self.problem.plant.response(w.ravel()).reshape(w.shape)

        def factors(loop: Complexes) -> tuple[Complexes, Complexes]:
            before, here, after = loop.transpose(1, 0, 2)
            slope, bend, fast = after - before, after - 2 * here + before, shares > 0.5
            return np.hstack([slope, here[:, fast]]).conj(), np.hstack([bend, slope[:, fast]])

        p1, p2 = factors(gains.response(w.ravel()).reshape(-1, *w.shape) * g)
        q1, q2 = factors((g / (1j * w))[None])
        return -(q1 * q2).imag, -(p1 * q2 + q1 * p2).imag / 2, -(p1 * p2).imag


def _fastest(plant: Process) -> float:
    return band(plant)[1] if isinstance(plant, Plant) else float(np.median(sweep(plant).w))


def _spaced(low: ArrayLike, high: ArrayLike, count: int) -> Floats:
    """Equal ratios along a last axis, as `np.geomspace` gives at many times the cost."""
    first, last = np.asarray(low)[..., None], np.asarray(high)[..., None]
    shares = np.arange(count) / (count - 1)
    return np.asarray(np.minimum(first * (last / first) ** shares, last))


def _square(fixed: Complexes, per_ki: Complexes) -> _Quadratic:
    """|fixed + Ki per_ki|^2."""
    return np.abs(per_ki) ** 2, (fixed * per_ki.conj()).real, (fixed * fixed.conj()).real


def _lowest_gap(
    limits: list[tuple[Sweep, _Quadratic]], floor: Floats, ceiling: Floats
) -> tuple[Floats, Floats]:
    """The first range above `floor` that meets every limit. Its top is zero if there is none."""
    forbidden = []
    for swept, (a, b, c) in limits:
        centre, half = b / -a, np.sqrt(b * b - a * c) / a  # NaN where the quadratic keeps one sign
        low, high = centre - half, centre + half
        if (downward := a < 0).any():  # then only the range between the roots is allowed
            top = np.where(downward, np.nan_to_num(low, nan=0.0), math.inf)
            ceiling = np.minimum(ceiling, top.min(axis=1))
            floor = np.fmax(floor, np.fmax.reduce(np.where(downward, high, 0.0), axis=1))
            low = np.where(downward, math.nan, low)
        forbidden.append((swept, low, high))
    for _ in range(4):
        before = floor
        for _swept, low, high in forbidden:
            floor = np.maximum(floor, high.max(axis=1, where=low <= floor[:, None], initial=0.0))
        if (floor == before).all():
            break
    for swept, low, _high in forbidden:
        above = np.where(low > floor[:, None], low, math.inf)
        ceiling = np.minimum(ceiling, least(swept, above))
    return floor, np.where((floor == before) & (ceiling > floor), ceiling, 0.0)


def _highest_allowed(limit: _Quadratic, floor: Floats, ki: Floats) -> Floats:
    """The greatest value from `floor` to `ki` that meets the limit; zero if there is none."""
    a, b, c = limit
    edge = (-b - np.sqrt(b * b - a * c)) / a * (1 - 1e-6)  # where the quadratic turns negative
    ki = np.minimum(ki, 1e100)
    for _ in range(6):
        trial = ki[:, None]
        broken = (a * trial + 2 * b) * trial + c < 0
        lower = np.where(broken, np.where(edge < trial, edge, 0.0), trial).min(axis=1)
        ki = np.maximum(lower, 0.0)
    return np.where(broken.any(axis=1) | (ki <= floor), 0.0, ki)
