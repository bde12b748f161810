"""A process model: a transfer function with exact dead time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]

MAX_ORDER = 30
MAX_LOOPS = 4
_SHAPE = 'a plant is {"num": [...], "den": [...], "delay": seconds}, highest power of s first'


@dataclass(frozen=True, init=False)
class Plant:
    """num(s)/den(s) e^(-delay s), from controller output to PV, in engineering units and seconds.

    Coefficients run from the highest power of s down.
    """

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float

    def __init__(self, num: Iterable[float], den: Iterable[float], delay: float = 0.0) -> None:
        top, bottom = _coefficients(num, "num"), _coefficients(den, "den")
        if not any(bottom):
            raise InputError(f"The plant's den is zero; {_SHAPE}.")
        while len(top) > 1 and len(bottom) > 1 and top[-1] == bottom[-1] == 0:
            top, bottom = top[:-1], bottom[:-1]
        if len(top) > len(bottom):
            raise InputError("The plant has more zeros than poles. Add the missing lag to den.")
        if not 0 <= delay < math.inf:
            raise InputError(f"The plant's delay is {delay}. Give zero or more seconds.")
        object.__setattr__(self, "num", top)
        object.__setattr__(self, "den", bottom)
        object.__setattr__(self, "delay", float(delay))

    @classmethod
    def first_order(cls, gain: float, lag: float, delay: float) -> Plant:
        """K e^(-Ls)/(Ts + 1)."""
        return cls([gain], [lag, 1.0], delay)

    @classmethod
    def integrator(cls, gain: float, delay: float) -> Plant:
        """Kv e^(-Ls)/s, with Kv in PV units per output unit per second."""
        return cls([gain], [1.0, 0.0], delay)

    @classmethod
    def from_dict(cls, data: object) -> Plant:
        """Read the form that model files use."""
        if not isinstance(data, dict) or not {"num", "den"} <= data.keys():
            raise InputError(f"That is not a plant; {_SHAPE}.")
        if unknown := data.keys() - {"num", "den", "delay"}:
            raise InputError(f"The plant has the unknown key {min(unknown)!r}; {_SHAPE}.")
        delay = data.get("delay", 0.0)
        if isinstance(delay, bool) or not isinstance(delay, int | float):
            raise InputError(f"The plant's delay is {delay!r}. Give a number of seconds.")
        return cls(data["num"], data["den"], delay)

    def to_dict(self) -> dict[str, Any]:
        return {"num": list(self.num), "den": list(self.den), "delay": self.delay}

    @cached_property
    def poles(self) -> Complexes:
        return np.roots(self.den).astype(np.complex128)

    @cached_property
    def zeros(self) -> Complexes:
        return np.roots(self.num).astype(np.complex128)

    @cached_property
    def integrators(self) -> int:
        """The number of poles at s = 0."""
        return next(count for count, value in enumerate(reversed(self.den)) if value)

    @property
    def gain(self) -> float:
        """The static gain K or, for an integrating plant, the velocity gain Kv (per second)."""
        return self.num[-1] / self.den[-1 - self.integrators]

    @property
    def residence(self) -> float:
        """The dead time and all lags together, in seconds; 1 for a plant with neither."""
        roots = np.concatenate([self.poles, self.zeros[self.zeros.real > 0]])
        return float(self.delay + np.sum(1 / np.abs(roots[roots != 0]))) or 1.0

    def response(self, w: ArrayLike) -> Complexes:
        """G(jw) at frequencies `w` in rad/s."""
        s = 1j * np.asarray(w, dtype=float)
        rational = np.polyval(self.num, s) / np.polyval(self.den, s)
        return np.asarray(rational * np.exp(-self.delay * s), dtype=np.complex128)

    def state_space(self) -> tuple[Floats, Floats, Floats, float]:
        """A, B, C, D of the part without delay, in controllable canonical form."""
        den = np.array(self.den) / self.den[0]
        num = np.pad(self.num, (len(den) - len(self.num), 0)) / self.den[0]
        order = len(den) - 1
        a, b = np.eye(order, k=-1), np.zeros(order)
        a[:1], b[:1] = -den[1:], 1.0
        return a, b, num[1:] - num[0] * den[1:], float(num[0])

    def step(self, t: ArrayLike) -> Floats:
        """The exact response to a unit step at time zero, at the times `t` in seconds."""
        from scipy.linalg import expm

        since = np.asarray(t, dtype=float) - self.delay
        a, b, c, d = self.state_space()
        driven = np.zeros((len(b) + 1, len(b) + 1))
        driven[:-1, :-1], driven[:-1, -1] = a, b
        states = expm(driven * np.maximum(since, 0.0)[..., None, None])[..., :-1, -1]
        return np.where(since >= 0, states @ c + d, 0.0)

    def scaled(self, gain: float = 1.0, time: float = 1.0) -> Plant:
        """gain x G(time x s): the same shape, `time` times slower."""

        def stretch(poly: tuple[float, ...]) -> Floats:
            return np.asarray(poly * time ** np.arange(len(poly) - 1.0, -1, -1), dtype=float)

        return Plant(gain * stretch(self.num), stretch(self.den), self.delay * time)


PlantMatrix: TypeAlias = tuple[tuple[Plant, ...], ...]
"""Rows are PVs and columns are controller outputs."""


def matrix_from_rows(rows: object) -> PlantMatrix:
    """Read a square list of rows of plants, as model files spell it."""
    if not isinstance(rows, list) or not 1 <= len(rows) <= MAX_LOOPS:
        raise InputError(f"A matrix is a list of 1 to {MAX_LOOPS} rows of plants.")
    if any(not isinstance(row, list) or len(row) != len(rows) for row in rows):
        raise InputError(f"The matrix has {len(rows)} rows, so each row needs {len(rows)} plants.")
    return tuple(tuple(Plant.from_dict(element) for element in row) for row in rows)


def _coefficients(values: Iterable[float], name: str) -> tuple[float, ...]:
    try:
        numbers = () if isinstance(values, str) else tuple(map(float, values))
    except (TypeError, ValueError, OverflowError):
        numbers = ()
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"The plant's {name} must be a list of finite numbers; {_SHAPE}.")
    if len(numbers) > MAX_ORDER + 1:
        raise InputError(f"The plant's {name} is beyond order {MAX_ORDER}. Reduce the model.")
    while len(numbers) > 1 and numbers[0] == 0:
        numbers = numbers[1:]
    return numbers
