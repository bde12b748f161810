"""The plant as its controllers see it: from each controller's output, through any decoupler."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..models import Complexes, Floats, Plant, PlantMatrix
from ..models.plant import MAX_LOOPS
from ..models.sweep import corners
from .decoupler import AnyDecoupler
from .matrices import product

_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


class Transfer:
    """A transfer matrix, laid out to be evaluated at many complex frequencies at once."""

    def __init__(self, matrix: PlantMatrix) -> None:
        self.delays = np.array([[g.delay * any(g.num) for g in row] for row in matrix])
        self.elements = [g for row in matrix for g in row if any(g.num)]
        length = max(len(g.den) for row in matrix for g in row)
        padded = [
            [[(0.0,) * (length - len(poly)) + poly for poly in (g.num, g.den)] for g in row]
            for row in matrix
        ]
        self._coefficients = (
            np.array(padded, np.complex128).transpose(3, 2, 0, 1).reshape(length, -1)
        )
        self._distinct, self._which = np.unique(self.delays, return_inverse=True)

    def __call__(self, s: Complexes) -> Complexes:
        value = np.vander(s, len(self._coefficients)) @ self._coefficients
        value = value.reshape(len(s), 2, *self.delays.shape)
        delays = np.exp(np.outer(s, -self._distinct))[:, self._which.reshape(self.delays.shape)]
        return np.asarray(value[:, 0] / value[:, 1] * delays)


class Paths:
    """Q = plant x mixing x elements. Without a decoupler Q is the plant."""

    def __init__(self, plant: PlantMatrix, decoupler: AnyDecoupler | None = None) -> None:
        self.size = len(plant)
        if not 1 <= self.size <= MAX_LOOPS or any(len(row) != self.size for row in plant):
            raise InputError(f"A group's model is a square matrix of up to {MAX_LOOPS} rows.")
        if decoupler and self.size != 2:
            raise InputError(f"A decoupler serves two loops, and this group has {self.size}.")
        self.plant, self.decoupler = plant, decoupler
        self.plant_at = Transfer(plant)
        self._dynamics = Transfer(decoupler.dynamics) if decoupler else None
        self._elements = self.plant_at.elements + (
            self._dynamics.elements if self._dynamics else []
        )

    def at(self, s: Complexes) -> Complexes:
        """Q(s): one matrix for each complex frequency."""
        g = self.plant_at(s)
        return product(g, self.decoupler_at(s)) if self.decoupler else g

    def decoupler_at(self, s: Complexes) -> Complexes:
        if self.decoupler and self._dynamics:
            return product(np.array(self.decoupler.mixing, np.complex128), self._dynamics(s))
        return np.eye(self.size, dtype=np.complex128)[None]

    def main(self, loop: int) -> Plant | MainPath:
        """From a loop's own output to its own PV, with the other loops in manual."""
        return MainPath(self, loop) if self.decoupler else self.plant[loop][loop]

    @cached_property
    def corners(self) -> Floats:
        """The frequencies at which something happens, in rad/s and rising order. Never empty."""
        return np.sort([corner for g in self._elements for corner in corners(g)] or [1.0])

    @cached_property
    def delay(self) -> float:
        """A bound on the dead time of any term of det Q."""
        extra = self._dynamics.delays.max(axis=0).sum() if self._dynamics else 0.0
        return float(self.plant_at.delays.max(axis=1).sum() + extra)

    @cached_property
    def poles(self) -> Complexes:
        """The poles of every element, away from the origin."""
        poles = np.array([p for g in self._elements for p in g.poles if p], dtype=np.complex128)
        if (np.abs(poles.real) < 1e-7 * np.abs(poles)).any():
            raise InputError("The model oscillates with no damping at all. Give it its damping.")
        return poles

    @cached_property
    def unstable_poles(self) -> list[complex]:
        """Poles in the right half-plane, each as often as a minimal realisation has it."""
        found: list[complex] = []
        for pole in self.poles[self.poles.real > 0]:
            if not any(_same(pole, other) for other in found):
                order = max(sum(_same(pole, p) for p in g.poles) for g in self._elements)
                found += [pole] * max(1, self._degree(pole, order, range(self.size)))
        return found

    def integrators(self, loops: Sequence[int]) -> int:
        """How many independent integrators lie between the outputs and the PVs of `loops`."""
        order = max((g.integrators for g in self._elements), default=0)
        return self._degree(0j, order, loops) if order else 0

    def _degree(self, pole: complex, order: int, loops: Sequence[int]) -> int:
        """The McMillan degree at `pole`: the rank of the Hankel matrix of Laurent coefficients."""
        gaps = [abs(pole - other) for other in (*self.poles, 0j) if not _same(pole, other)]
        radius = 0.1 * min([*gaps, 1 / self.delay if self.delay else self.corners[-1]])
        values = self.at(np.asarray(pole + radius * _CIRCLE, np.complex128))[:, loops][:, :, loops]
        for axes in ((0, 2), (0, 1)):
            values = values / np.maximum(np.abs(values).max(axis=axes, keepdims=True), 1e-300)
        moments = [(values * _CIRCLE[:, None, None] ** k).mean(axis=0) for k in range(1, 2 * order)]
        hankel = np.block([[moments[i + j] for j in range(order)] for i in range(order)])
        return int(np.linalg.matrix_rank(hankel, tol=1e-9))

    @cached_property
    def slow(self) -> Floats:
        """Q at a real frequency so low that it has the signs and ratios of the steady state."""
        return np.asarray(self.at(np.array([1e-7 * self.corners[0] + 0j]))[0].real)

    def band(self, margin: float, per_decade: int) -> Floats:
        """Frequencies that cover every corner, and a factor of `margin` beyond."""
        return log_grid(self.corners[0] / margin, self.corners[-1] * margin, per_decade)


@dataclass(frozen=True)
class MainPath:
    """A diagonal element of Q. It is a sum of delayed terms, so only its response is known."""

    paths: Paths
    loop: int

    def response(self, w: ArrayLike) -> Complexes:
        frequencies = np.asarray(w, dtype=float)
        q = self.paths.at(np.asarray(1j * frequencies.ravel(), dtype=np.complex128))
        return q[:, self.loop, self.loop].reshape(frequencies.shape)


def log_grid(low: float, high: float, per_decade: int) -> Floats:
    return np.geomspace(low, high, 2 + int(per_decade * math.log10(high / low)))


def on_axis(w: Floats, shift: float = 0.0) -> Complexes:
    """shift + jw."""
    return np.asarray(shift + 1j * w, dtype=np.complex128)


def _same(one: complex, other: complex) -> bool:
    return bool(abs(one - other) <= 1e-4 * abs(one))
