"""Costs and limits of a diagonal PID controller, with their gradients, for the search.

Changing loop k's controller by dc changes the sensitivity by -(SQ)[:, k] dc S[k, :], so one
closed loop gives the derivatives for every parameter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..models import Block, Complexes, Floats, Settings
from .closed_loop import ClosedLoop
from .evaluation import error_weights
from .matrices import inverse, largest_gain, largest_gain_near_peak, product, rescaled
from .paths import Paths, on_axis
from .responses import timeline

STEP = 1e-6
_FREQUENCIES = 100


@dataclass(frozen=True)
class Family:
    """Controllers as vectors: for each loop log |kc|, log ti and, for PID, log(td/ti)."""

    signs: tuple[float, ...]
    derivative: tuple[bool, ...]
    blocks: tuple[Block, ...]

    @cached_property
    def owners(self) -> list[int]:
        """The loop that each parameter belongs to."""
        return [k for k, pid in enumerate(self.derivative) for _ in range(2 + pid)]

    def settings(self, x: Floats) -> tuple[Settings, ...]:
        values = iter(np.exp(x).tolist())
        settings = []
        for sign, pid in zip(self.signs, self.derivative, strict=True):
            kc, ti = next(values), next(values)
            settings.append(Settings(sign * kc, ti, ti * next(values) if pid else 0.0))
        return tuple(settings)

    def vector(self, settings: Sequence[Settings]) -> Floats:
        triples = [(abs(one.kc), one.ti, one.td / one.ti) for one in settings]
        kept = (triple[: 2 + pid] for triple, pid in zip(triples, self.derivative, strict=True))
        return np.log([value for triple in kept for value in triple])

    def response(self, x: Floats, s: Complexes, setpoint: bool = False) -> tuple[Complexes, ...]:
        """Each loop's controller [s, loop], and its slope in each parameter [s, parameter]."""
        pairs = zip(self.settings(x), self.blocks, strict=True)
        value = np.stack([block.at(one, s, setpoint) for one, block in pairs], axis=-1)
        moved = [
            self.blocks[k].at(self.settings(x - step)[k], s, setpoint)
            for k, step in zip(self.owners, STEP * np.eye(len(x)), strict=True)
        ]
        return value, (value[:, self.owners] - np.stack(moved, axis=-1)) / STEP


@dataclass(frozen=True, eq=False)
class Peak:
    """An upper limit on the singular values of S, T or CS, with the `manual` loops left open."""

    paths: Paths
    of: Literal["S", "T", "CS"]
    limit: float
    scales: Floats
    manual: tuple[int, ...] = ()

    def excess(self, group: ClosedLoop) -> float:
        """The logarithm of the true peak over its limit; infinite when unstable."""
        if not group.stable:
            return math.inf

        def measure(w: Floats, sensitivity: Complexes) -> Floats:
            c = np.diagonal(group.controller(on_axis(w)), axis1=1, axis2=2)
            matrix = self.matrix(sensitivity, c[:, group.automatic], group.automatic)
            return largest_gain_near_peak(matrix)

        return math.log(group.peak(measure) / self.limit)

    def matrix(self, sensitivity: Complexes, c: Complexes, loops: list[int]) -> Complexes:
        if self.of == "CS":
            return c[:, :, None] * sensitivity
        offset = np.eye(len(loops)) * (self.of == "T")
        return rescaled(sensitivity - offset, self.scales[loops])


class SampledPeak:
    """A `Peak` at the frequencies that matter near the present controller."""

    def __init__(self, peak: Peak, group: ClosedLoop, family: Family) -> None:
        self.peak, self.family, self.loops = peak, family, group.automatic
        sweep = group.sweep
        c = np.diagonal(group.controller(on_axis(sweep.w)), axis1=1, axis2=2)[:, self.loops]
        size = largest_gain(peak.matrix(sweep.sensitivity, c, self.loops)) / peak.limit
        # Flat stretches, where S or T has settled at one, need few points.
        matters = np.cumsum(np.abs(np.diff(size, prepend=size[0])) * size**4 + 1e-4)
        spread = np.searchsorted(matters, np.linspace(0, matters[-1], _FREQUENCIES))
        picked = np.union1d(np.minimum(spread, len(size) - 1), np.argsort(size)[-10:])
        near = sweep.around_peaks(size, 9)
        self.s = on_axis(np.concatenate([sweep.w[picked], near, sweep.w[:: len(size) // 40]]))
        self.q = peak.paths.at(self.s)[:, self.loops][:, :, self.loops]

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """The peak's ratio to its limit, less one, at each frequency; and its gradient."""
        c, dc = self.family.response(x, self.s)
        c, identity = c[:, self.loops], np.eye(len(self.loops))
        sensitivity = inverse(identity + self.q * c[:, None, :])
        before, after = -product(sensitivity, self.q), sensitivity
        if self.peak.of == "CS":
            before = identity + c[:, :, None] * before
        else:
            scales = self.peak.scales[self.loops]
            before, after = before / scales[:, None], after * scales
        u, sigma, vh = np.linalg.svd(self.peak.matrix(sensitivity, c, self.loops))
        by_loop = np.zeros((len(self.s), len(self.family.signs)), dtype=np.complex128)
        by_loop[:, self.loops] = np.einsum("wi,wik->wk", u[:, :, 0].conj(), before) * np.einsum(
            "wkj,wj->wk", after, vh[:, 0].conj()
        )
        slope = (by_loop[:, self.family.owners] * dc).real
        return sigma[:, 0] / self.peak.limit - 1, slope / self.peak.limit


class ErrorCost:
    """The logarithm of the scaled IAE, over a step in every setpoint and every load."""

    def __init__(self, group: ClosedLoop, family: Family, scales: Floats) -> None:
        self.family, self.line = family, timeline(group, points=128)
        self.q, self.g = group.paths.at(self.line.s), group.paths.plant_at(self.line.s)
        self.weights = error_weights(group.paths.plant, scales)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        size, line = len(self.family.signs), self.line
        c, dc = self.family.response(x, line.s)
        forward, dforward = self.family.response(x, line.s, setpoint=True)
        sensitivity = inverse(np.eye(size) + self.q * c[:, None, :])
        sq, sg = product(sensitivity, self.q), product(sensitivity, self.g)
        pv = np.concatenate([sq * forward[:, None, :], sg], axis=-1)
        error = line.steps(pv - np.eye(size, 2 * size))
        total = float(line.integral(np.abs(error) * self.weights).sum())
        pull, slope = np.sign(error) * self.weights, []
        for p, k in enumerate(self.family.owners):
            drive = -dc[:, p, None] * pv[:, k]
            drive[:, k] += dforward[:, p]
            slope.append(line.integral(pull * line.steps(sq[:, :, k, None] * drive[:, None])).sum())
        return math.log(total), np.array(slope) / total
