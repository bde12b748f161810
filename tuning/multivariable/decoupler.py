"""What stands between two controllers and their plant: mixing gains and dynamic elements."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..models import Complexes, Plant, PlantMatrix

Mixing: TypeAlias = tuple[tuple[float, ...], ...]
NO_MIXING: Mixing = ((1.0, 0.0), (0.0, 1.0))
_SHAPE = 'A decoupler has 2x2 "mixing" gains and 2x2 "elements" of gain, lead, lag and delay.'


@dataclass(frozen=True)
class LeadLag:
    """gain (lead s + 1)/(lag s + 1) e^(-delay s), with times in seconds."""

    gain: float = 1.0
    lead: float = 0.0
    lag: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        for name in ("gain", "lead", "lag", "delay"):
            object.__setattr__(self, name, float(getattr(self, name)))
        if not all(map(math.isfinite, astuple(self))) or min(self.lag, self.delay) < 0:
            raise InputError(f"{self} cannot run. Give finite values and no negative lag or delay.")
        if self.gain and self.lead and not self.lag:
            raise InputError(f"{self} would differentiate noise. Give a lag with the lead.")

    def to_plant(self) -> Plant:
        return Plant([self.gain * self.lead, self.gain], [self.lag, 1.0], self.delay)

    def response(self, w: ArrayLike) -> Complexes:
        return self.to_plant().response(w)


@dataclass(frozen=True)
class Decoupler:
    """Plant input = mixing x elements x controller outputs: the form that a site's tags hold.

    The default is the identity, which is no decoupler at all.
    """

    mixing: Mixing = NO_MIXING
    elements: tuple[tuple[LeadLag, ...], ...] = (
        (LeadLag(1), LeadLag(0)),
        (LeadLag(0), LeadLag(1)),
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "mixing", as_mixing(self.mixing))
        object.__setattr__(self, "elements", tuple(map(tuple, self.elements)))
        if [len(row) for row in self.elements] != [2, 2]:
            raise InputError(_SHAPE)

    @property
    def dynamics(self) -> PlantMatrix:
        """The elements as transfer functions."""
        return tuple(tuple(element.to_plant() for element in row) for row in self.elements)

    def response(self, w: ArrayLike) -> Complexes:
        """Mixing x elements at frequencies `w` in rad/s; the matrix is in the last two axes."""
        return _response(self, w)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Decoupler:
        try:
            elements = tuple(tuple(LeadLag(**one) for one in row) for row in data["elements"])
            return cls(data["mixing"], elements)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(_SHAPE) from error

    def to_dict(self) -> dict[str, Any]:
        return {
            "mixing": [list(row) for row in self.mixing],
            "elements": [[asdict(element) for element in row] for row in self.elements],
        }


@dataclass(frozen=True)
class ExactDecoupler:
    """A decoupler with elements of any order. It is advice: lead-lag tags cannot hold it."""

    mixing: Mixing
    dynamics: PlantMatrix

    def response(self, w: ArrayLike) -> Complexes:
        """Mixing x elements at frequencies `w` in rad/s; the matrix is in the last two axes."""
        return _response(self, w)

    def to_dict(self) -> dict[str, Any]:
        return {
            "mixing": [list(row) for row in self.mixing],
            "dynamics": [[element.to_dict() for element in row] for row in self.dynamics],
        }


AnyDecoupler: TypeAlias = Decoupler | ExactDecoupler


def as_mixing(gains: ArrayLike) -> Mixing:
    matrix = np.asarray(gains, dtype=float)
    if matrix.shape != (2, 2) or not np.isfinite(matrix).all():
        raise InputError(_SHAPE)
    return tuple(map(tuple, matrix.tolist()))


def _response(decoupler: AnyDecoupler, w: ArrayLike) -> Complexes:
    elements = np.array([[one.response(w) for one in row] for row in decoupler.dynamics])
    return np.asarray(np.array(decoupler.mixing) @ np.moveaxis(elements, (0, 1), (-2, -1)))
