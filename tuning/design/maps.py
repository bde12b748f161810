"""Tuning maps (Litt and Smith 1991): what happens as two settings vary around a choice.

Stability always comes from the Nyquist test, never from the look of a response.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..evaluate import Response, peak_sensitivities, simulate
from ..evaluate.loop import STANDARD_BLOCK
from ..evaluate.simulation import step_costs
from ..models import Block, Floats, Plant, Settings

MAX_SIDE = 300
MAX_GRID_SIDE = 9
_RINGING_MS = 4


@dataclass(frozen=True, eq=False)
class TuningMap:
    """Ms and load IAE over a plane of settings, with a row for each `y` and a column for each `x`.

    `axes` names the settings along x and y, which are spaced by equal ratios; Kc is given by its
    size. Both figures are infinite where the loop is unstable, and NaN where a series block has
    no such settings.
    """

    axes: tuple[str, str]
    x: Floats
    y: Floats
    ms: Floats
    iae: Floats

    @property
    def stable(self) -> NDArray[np.bool_]:
        return np.isfinite(self.ms)


@dataclass(frozen=True, eq=False)
class Cell:
    """One small plot. It has no response if the loop is unstable or the block cannot run it."""

    settings: Settings
    ms: float
    response: Response | None


@dataclass(frozen=True, eq=False)
class ResponseGrid:
    """`cells[row][column]`, laid out like a `TuningMap`, with all responses over the same time."""

    axes: tuple[str, str]
    x: Floats
    y: Floats
    cells: tuple[tuple[Cell, ...], ...]

    def nearest(self, settings: Settings) -> tuple[int, int]:
        """The row and column at which to mark these settings."""
        x, y = (np.clip(abs(getattr(settings, name)), 1e-300, 1e300) for name in self.axes)
        row, column = np.abs(np.log(self.y) - np.log(y)), np.abs(np.log(self.x) - np.log(x))
        return int(row.argmin()), int(column.argmin())


def tuning_map(
    plant: Plant,
    around: Settings,
    block: Block = STANDARD_BLOCK,
    *,
    axes: tuple[str, str] = ("kc", "ti"),
    span: float = 6.0,
    size: int = 50,
    include: Sequence[Settings] = (),
) -> TuningMap:
    """Map `size` by `size` settings, from 1/`span` to `span` times `around` and over `include`."""
    x, y = (_axis(name, around, span, size, MAX_SIDE, include) for name in _checked(axes))
    settings = _plane(around, axes, x, y)
    ms = _peaks(plant, settings, block)
    iae = ms.copy()
    for cells, samples in ((ms < _RINGING_MS, 64), ((ms >= _RINGING_MS) & (ms < math.inf), 512)):
        chosen = [settings[at] for at in np.flatnonzero(cells)]
        iae[cells] = step_costs(plant, chosen, block, samples=samples)[0]
    return TuningMap(axes, x, y, ms.reshape(size, size), iae.reshape(size, size))


def response_grid(
    plant: Plant,
    around: Settings,
    block: Block = STANDARD_BLOCK,
    *,
    axes: tuple[str, str] = ("kc", "ti"),
    span: float = 4.0,
    size: int = 5,
    setpoint: bool = False,
) -> ResponseGrid:
    """Responses to a unit load, or to a unit `setpoint` step, with `around` in the middle."""
    x, y = (_axis(name, around, span, size, MAX_GRID_SIDE) for name in _checked(axes))
    settings = _plane(around, axes, x, y)

    def respond(one: Settings, duration: float | None) -> Response:
        return simulate(plant, one, block, setpoint=setpoint, load=not setpoint, duration=duration)

    duration = 1.5 * float(respond(around, None).t[-1])
    cells = [
        Cell(one, float(ms), respond(one, duration) if math.isfinite(ms) else None)
        for one, ms in zip(settings, _peaks(plant, settings, block), strict=True)
    ]
    rows = tuple(tuple(cells[start : start + size]) for start in range(0, len(cells), size))
    return ResponseGrid(axes, x, y, rows)


def _checked(axes: tuple[str, str]) -> tuple[str, str]:
    if len(axes) != 2 or len({"kc", "ti", "td"} & set(axes)) != 2:
        raise InputError(f"The axes are {axes}. Choose two of kc, ti and td.")
    return axes


def _axis(
    name: str, around: Settings, span: float, size: int, most: int, include: Sequence[Settings] = ()
) -> Floats:
    centre = abs(getattr(around, name))
    if not 0 < centre < math.inf:
        raise InputError(f"The settings have no {name} to vary. Choose other axes.")
    if not (1 < span <= 1e6 and 2 <= size <= most):
        raise InputError(f"Give a span from 1 to a million, and a size from 2 to {most}.")
    marks = [mark for one in include if 0 < (mark := abs(getattr(one, name))) < math.inf]
    ends = [centre / span, centre * span, *(mark * by for mark in marks for by in (0.8, 1.25))]
    return np.asarray(np.geomspace(min(ends), max(ends), size), dtype=float)


def _plane(around: Settings, axes: tuple[str, str], x: Floats, y: Floats) -> list[Settings]:
    x, y = (
        np.copysign(values, around.kc) if name == "kc" else values
        for name, values in zip(axes, (x, y), strict=True)
    )
    return [replace(around, **{axes[0]: across, axes[1]: up}) for up in y for across in x]


def _peaks(plant: Plant, settings: list[Settings], block: Block) -> Floats:
    runs = [at for at, one in enumerate(settings) if not block.series or one.ti >= 4 * one.td]
    peaks = np.full(len(settings), math.nan)
    peaks[runs] = peak_sensitivities(plant, [settings[at] for at in runs], block)
    return peaks
