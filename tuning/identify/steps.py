"""Finding the steps, and the stretches worth fitting, in a long record."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..models import Floats
from .noise import noise_level
from .record import elapsed, held

_SHORTEST, _LONGEST = 24, 50_000  # rows in which a response is looked for
_STILL = 4  # rows for which an output rests on each side of a move made by hand


@dataclass(frozen=True)
class Step:
    """A step of `size` that first shows in `row`, `time` seconds after the first row."""

    time: float
    size: float
    row: int


@dataclass(frozen=True)
class Stretch:
    """Times, in seconds from the first row, that hold `moves` of one kind and the PV's answer.

    `strength` is the PV's excursion in standard deviations of its noise.
    """

    start: float
    end: float
    kind: Literal["manual", "setpoint"]
    moves: int
    strength: float


def find_steps(t: ArrayLike, u: ArrayLike, sensitivity: float = 0.05) -> tuple[Step, ...]:
    """The changes of more than `sensitivity` of a signal's range (after Andersson 2000, sec. 5.6).

    A change that takes a few rows is one step, and one that does not stand out from noise is none.
    """
    times = elapsed(t)
    signal = held(u, "input", len(times))
    changes, noise = np.diff(signal), np.median(np.abs(np.diff(signal)))
    least = max(sensitivity * np.ptp(signal), 8 * noise)
    direction = np.sign(changes) * (np.abs(changes) > max(0.1 * least, 4 * noise))
    edges = np.flatnonzero(np.diff(direction, prepend=0, append=0))
    first, last = edges[:-1], edges[1:]
    sizes = signal[last] - signal[first]
    abrupt = np.abs(sizes) > least * np.maximum(1, (last - first) / 5)
    kept = abrupt & (direction[first] != 0)
    return tuple(
        Step(float(times[row + 1]), float(size), int(row + 1))
        for row, size in zip(first[kept], sizes[kept], strict=True)
    )


def find_stretches(
    t: ArrayLike, u: ArrayLike, y: ArrayLike, setpoint: ArrayLike | None = None
) -> tuple[Stretch, ...]:
    """The parts of a routine record in which somebody moved the loop and the PV answered.

    They come in order of time. Fit each on its own rows, a setpoint stretch with its setpoint.
    """
    times = elapsed(t)
    output, pv = held(u, "input", len(times)), held(y, "PV", len(times))
    changed = np.append(0, np.cumsum(np.diff(output) != 0))

    def busy(first: int, last: int) -> int:
        return int(changed[min(last, len(times) - 1)] - changed[max(first, 0)])

    events: dict[int, Literal["manual", "setpoint"]] = {}
    for step in find_steps(times, output, 0.02):
        if busy(step.row - _STILL, step.row + 3 * _STILL) <= _STILL:
            events[step.row] = "manual"
    if setpoint is not None:
        for step in find_steps(times, setpoint, 0.02):
            if busy(step.row - 1, step.row + _SHORTEST):  # in manual it moves nothing
                events[step.row] = "setpoint"
    noise = max(noise_level(pv), 1e-3 * float(np.ptp(pv)), 1e-300)
    found: list[Stretch] = []
    rows = sorted(events)
    for row, following in zip(rows, [*rows[1:], len(times)], strict=False):
        last, excursion = _answer(pv, row, following, noise)
        first = max(row - max((last - row) // 4, _STILL), 0)
        part = Stretch(float(times[first]), float(times[last]), events[row], 1, excursion / noise)
        near = part.start - (part.end - part.start)
        if found and found[-1].kind == part.kind and found[-1].end >= near:
            before = found.pop()
            strength = max(before.strength, part.strength)
            part = replace(part, start=before.start, moves=before.moves + 1, strength=strength)
        found.append(part)
    return tuple(part for part in found if part.strength > 5)


def _answer(pv: Floats, row: int, following: int, noise: float) -> tuple[int, float]:
    """The row by which the PV has settled after a move or the next begins, and how far it went."""
    before = float(np.median(pv[max(row - _STILL, 0) : row + 1]))
    length = _SHORTEST
    while True:
        part = pv[row : min(row + length, following)]
        means = np.array([piece.mean() for piece in np.array_split(part, min(8, len(part)))])
        excursion = float(np.abs(means - before).max())
        settled = excursion > 5 * noise and np.ptp(means[len(means) // 2 :]) < 0.15 * excursion
        if settled or len(part) < length or length > _LONGEST:
            return row + len(part) - 1, excursion
        length = length * 3 // 2
