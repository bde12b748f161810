"""PID settings in ideal form, and the block that runs them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, Refusal
from .plant import Complexes


@dataclass(frozen=True)
class Settings:
    """u = kc [(b r - y) + integral(r - y)/ti + td d(c r - y)/dt].

    `kc` is in output units per PV unit, signed like the process gain. `ti` and `td` are in
    seconds; an infinite `ti` (null in JSON) means no integral action.
    """

    kc: float
    ti: float = math.inf
    td: float = 0.0
    b: float = 1.0

    def __post_init__(self) -> None:
        for name in ("kc", "ti", "td", "b"):
            object.__setattr__(self, name, float(getattr(self, name)))
        finite = all(map(math.isfinite, (self.kc, self.td, self.b)))
        if not (finite and self.ti > 0 and self.td >= 0 and self.b >= 0):
            raise InputError(
                f"kc {self.kc:g}, ti {self.ti:g}, td {self.td:g}, b {self.b:g} are not PID "
                "settings. Give a finite kc, a ti above zero, and a td and b of zero or more."
            )

    def __str__(self) -> str:
        parts = [f"Kc {self.kc:.4g}", f"Ti {self.ti:.4g} s" if self.ki else "no integral"]
        parts += [f"Td {self.td:.4g} s"] if self.td else []
        parts += [f"b {self.b:.2g}"] if self.b != 1 else []
        return ", ".join(parts)

    @property
    def ki(self) -> float:
        return self.kc / self.ti

    @property
    def kd(self) -> float:
        return self.kc * self.td

    @classmethod
    def from_series(cls, kc: float, ti: float, td: float, b: float = 1.0) -> Settings:
        """From kc (1 + 1/(ti s))(1 + td s) (Tavakoli 2005, eq. 2.15-2.17)."""
        factor = 1 + td / ti
        return cls(kc * factor, ti * factor, td / factor, b)

    def to_series(self) -> tuple[float, float, float]:
        """The series form's kc, ti and td. It exists only when ti >= 4 td."""
        radicand = 1 - 4 * self.td / self.ti
        if radicand < -1e-9:
            raise Refusal(
                f"A series controller cannot run {self}: Ti must be at least 4 Td. Lower Td."
            )
        share = (1 + math.sqrt(max(radicand, 0.0))) / 2
        return self.kc * share, self.ti * share, self.td / share

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Settings:
        ti = data.get("ti")
        return cls(data["kc"], math.inf if ti is None else ti, data.get("td", 0), data.get("b", 1))

    def to_dict(self) -> dict[str, Any]:
        ti = self.ti if math.isfinite(self.ti) else None
        return {"kc": self.kc, "ti": ti, "td": self.td, "b": self.b}


@dataclass(frozen=True)
class Block:
    """How a real PID block departs from the textbook equation.

    The derivative is filtered by a lag of `filter_time` seconds or, when that is None, of
    Td/`filter_ratio` (infinite for no filter). A `series` block filters its own Td. Holding the
    output for `scan_time` seconds delays it by half of that on average. `b` is the setpoint
    weight where the block fixes it, and None where it is a setting; `c` weights the derivative.
    """

    filter_ratio: float = 10.0
    filter_time: float | None = None
    series: bool = False
    scan_time: float = 0.0
    b: float | None = None
    c: float = 0.0
    has_derivative: bool = True

    def derivative_lag(self, settings: Settings) -> float:
        """The derivative filter's time constant, in seconds."""
        if not settings.td:
            return 0.0
        if self.filter_time is not None:
            return self.filter_time
        return (settings.to_series()[2] if self.series else settings.td) / self.filter_ratio

    def corners(self, settings: Settings) -> list[float]:
        """The frequencies at which the block's response bends, in rad/s."""
        times = (settings.ti, settings.td, self.derivative_lag(settings))
        return [1 / time for time in times if 0 < time < math.inf]

    def response(self, settings: Settings, w: ArrayLike) -> Complexes:
        """The feedback path C(jw), from error to output, at frequencies `w` in rad/s."""
        return self.at(settings, np.asarray(1j * np.asarray(w, dtype=float), dtype=np.complex128))

    def at(self, settings: Settings, s: Complexes, setpoint: bool = False) -> Complexes:
        """At complex frequencies: the feedback path or, if asked, the path from the setpoint."""
        b, c = (settings.b if self.b is None else self.b, self.c) if setpoint else (1.0, 1.0)
        lag = 1 + self.derivative_lag(settings) * s
        if not (self.series and settings.td):
            value = b * settings.kc + settings.ki / s + c * settings.kd * s / lag
        elif setpoint:
            kc, ti, td = settings.to_series()
            value = kc * (b + 1 / (ti * s)) * (c * (1 + td * s) / lag + 1 - c)
        else:
            value = (settings.kc + settings.ki / s + settings.kd * s) / lag
        hold = np.exp(-s * self.scan_time / 2) if self.scan_time else 1.0
        return np.asarray(value * hold, dtype=np.complex128)
