"""A group under feedback: its frequency response, and its stability with exact dead time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..errors import InputError
from ..models import Block, Complexes, Floats, Settings
from ..models.sweep import no_unstable_roots, phase_steps, with_resonances
from .matrices import determinant, inverse, largest_gain_near_peak, product, rescaled
from .paths import Paths, log_grid, on_axis

MANUAL = Settings(0.0)
_PER_DECADE = 24
_QUIET = 0.97
_LARGEST_TURN = 0.2
"""How far the phase of det(I + L) may move between neighbouring frequencies, in radians."""


@dataclass(frozen=True)
class GroupSweep:
    """L = Q C of the loops in automatic, on a grid fine enough to follow det(I + L).

    From the frequency `quiet` on, every eigenvalue of L stays inside the unit circle.
    """

    w: Floats
    loop: Complexes
    det: Complexes
    quiet: float

    @cached_property
    def sensitivity(self) -> Complexes:
        return inverse(np.eye(self.loop.shape[-1]) + self.loop)

    def around_peaks(self, values: Floats, points: int) -> Floats:
        """Closer frequencies around the highest peaks of `values`.

        An optimal design brings about two peaks a loop to the same height, so all of those count.
        """
        inner = values[1:-1]
        tops = 1 + np.flatnonzero((inner >= values[:-2]) & (inner >= values[2:]))
        tops = tops[np.argsort(values[tops])[-max(4, 2 * self.loop.shape[-1]) :]]
        return np.asarray(np.linspace(self.w[tops - 1], self.w[tops + 1], points).ravel())


class Feedback(ABC):
    """Paths under a controller of any structure, with some of the loops in automatic."""

    paths: Paths

    @property
    @abstractmethod
    def automatic(self) -> list[int]: ...

    @property
    @abstractmethod
    def scan_times(self) -> list[float]: ...

    @property
    @abstractmethod
    def integrators(self) -> int:
        """How many independent ones the controller has."""

    @property
    @abstractmethod
    def integral_times(self) -> list[float]: ...

    @property
    @abstractmethod
    def corners(self) -> list[float]:
        """The frequencies at which the controller's response bends, in rad/s."""

    @abstractmethod
    def with_manual(self, loops: Sequence[int]) -> Feedback: ...

    @abstractmethod
    def controller(self, s: Complexes, setpoint: bool = False) -> Complexes:
        """C(s), from the PVs or the setpoints to the controller outputs."""

    def loop_at(self, s: Complexes) -> Complexes:
        """L(s) among the loops in automatic."""
        loop, kept = product(self.paths.at(s), self.controller(s)), self.automatic
        return loop[:, kept][:, :, kept] if len(kept) < self.paths.size else loop

    @cached_property
    def sweep(self) -> GroupSweep:
        return self._sweep(0.0)

    @cached_property
    def stable(self) -> bool:
        """Whether every pole of the loops in automatic lies in the open left half-plane."""
        if not self.automatic:
            return not self.paths.unstable_poles
        integrators = self.paths.integrators(self.automatic) + self.integrators
        return _encloses_none(self.sweep, len(self.paths.unstable_poles) + integrators / 2)

    def grows_slower_than(self, rate: float) -> bool:
        """Whether every closed-loop pole lies left of `rate` (per second, above zero)."""
        poles = sum(pole.real > rate for pole in self.paths.unstable_poles)
        return _encloses_none(self._sweep(rate), poles) if self.automatic else not poles

    def peak_sensitivity(self, scales: Floats) -> float:
        """Ms of the loops in automatic, with PVs divided by `scales`. Infinite when unstable."""
        if not self.stable:
            return math.inf
        if not self.automatic:
            return 1.0
        return self.peak(lambda _, s: largest_gain_near_peak(rescaled(s, scales[self.automatic])))

    def peak(self, measure: Callable[[Floats, Complexes], Floats]) -> float:
        """The largest value of measure(w, sensitivity at w), looked for between grid points too."""
        values = measure(self.sweep.w, self.sweep.sensitivity)
        near = self.sweep.around_peaks(values, 17)
        closer = inverse(np.eye(len(self.automatic)) + self.loop_at(on_axis(near)))
        return float(measure(near, closer).max(initial=values.max()))

    def integrity_failures(self) -> Iterator[tuple[int, ...]]:
        """Each set of loops which, put in manual, leaves the rest unstable."""
        for count in range(1, len(self.automatic)):
            for loops in combinations(self.automatic, count):
                if not self.with_manual(loops).stable:
                    yield loops

    def _sweep(self, shift: float) -> GroupSweep:
        w, quiet, followed = self._grid(shift)
        loop = self.loop_at(on_axis(w, shift))
        identity = np.eye(len(self.automatic))
        det = determinant(identity + loop)
        for _ in range(20):
            # Integrators change the magnitude steadily; only the phase can be miscounted.
            coarse = np.flatnonzero(
                (np.abs(phase_steps(det)) > _LARGEST_TURN) & (w[:-1] < followed)
            )
            if not len(coarse) or len(w) > 20_000:
                break
            between = np.sqrt(w[coarse] * w[coarse + 1])
            added = self.loop_at(on_axis(between, shift))
            w, loop = np.insert(w, coarse + 1, between), np.insert(loop, coarse + 1, added, axis=0)
            det = np.insert(det, coarse + 1, determinant(identity + added))
        return GroupSweep(w, loop, det, quiet)

    def _grid(self, shift: float) -> tuple[Floats, float, float]:
        """Frequencies from below the slowest pole to where L has died away.

        Also where L falls quiet, and how far the grid follows the dead times' turning.
        """
        low, high = self._extent(shift)
        w = with_resonances(log_grid(low, high, _PER_DECADE), set(self.paths.poles))
        size = _coupled_gain(self.loop_at(on_axis(w, shift)))
        loud = np.flatnonzero(size >= _QUIET)
        after = loud[-1] + 1 if len(loud) else 0
        quiet = float(w[after]) if after < len(w) - 6 else math.inf
        size = np.maximum(size[1:], size[:-1])
        delay = self.paths.delay + sum(self.scan_times) / 2
        followed = max(quiet if quiet < math.inf else 0, 60 / delay) if delay else math.inf
        near = w[:-1] < followed
        most = np.select([near & (size > 0.5), near & (size > 0.1), size > 0.02], [400, 12, 3], 1)
        pieces = np.clip(np.ceil(np.diff(w) * delay / 0.4), 1 + (size > 0.1), most)
        knots = np.concatenate([[0], np.cumsum(pieces)])
        return np.asarray(np.interp(np.arange(knots[-1] + 1), knots, w)), quiet, followed

    def _extent(self, shift: float) -> tuple[float, float]:
        corners = [*self.paths.corners, *self.corners]
        corners += [1 / scan for scan in self.scan_times if scan]
        corners += [shift] if shift else []
        low, high = min(corners) / 30, max(corners) * 30
        # Very low or very high gains put a closed-loop pole outside every corner.
        decades = 10.0 ** np.arange(10)
        gains = np.sort(np.abs(np.linalg.eigvals(self.loop_at(on_axis(low / decades, shift)))))
        unfinished = (gains[:-1] < 30) & (gains[1:] > 3 * gains[:-1])
        low /= 10.0 ** np.cumprod(unfinished.any(axis=1)).sum()
        gain = _coupled_gain(self.loop_at(on_axis(high * decades)))
        high *= 10.0 ** np.cumprod((gain[:-1] > 0.1) & (gain[1:] < gain[:-1] / 3)).sum()
        return low, high


@dataclass(frozen=True, eq=False)
class ClosedLoop(Feedback):
    """Paths with a PID block on each loop. A loop whose kc is zero is in manual.

    `extra` adds proportional gains from any error (column) to any output (row).
    """

    paths: Paths
    settings: tuple[Settings, ...]
    blocks: tuple[Block, ...]
    extra: Floats | None = None

    @classmethod
    def of(
        cls, paths: Paths, settings: Sequence[Settings], blocks: Sequence[Block] | None = None
    ) -> ClosedLoop:
        blocks = [Block()] * paths.size if blocks is None else blocks
        if not len(settings) == len(blocks) == paths.size:
            raise InputError(f"The model has {paths.size} loops. Give settings for each of them.")
        return cls(paths, tuple(settings), tuple(blocks))

    @cached_property
    def automatic(self) -> list[int]:
        return [k for k, one in enumerate(self.settings) if one.kc or self.extra is not None]

    @property
    def scan_times(self) -> list[float]:
        return [block.scan_time for block in self.blocks]

    @property
    def integrators(self) -> int:
        return len(self.integral_times)

    @property
    def integral_times(self) -> list[float]:
        return [one.ti for one in self.settings if one.ki]

    @property
    def corners(self) -> list[float]:
        pairs = zip(self.settings, self.blocks, strict=True)
        return [corner for one, block in pairs if one.kc for corner in block.corners(one)]

    def with_manual(self, loops: Sequence[int]) -> ClosedLoop:
        kept = tuple(MANUAL if k in loops else one for k, one in enumerate(self.settings))
        return replace(self, settings=kept)

    def controller(self, s: Complexes, setpoint: bool = False) -> Complexes:
        matrix = np.zeros((len(s), self.paths.size, self.paths.size), dtype=np.complex128)
        for k, (settings, block) in enumerate(zip(self.settings, self.blocks, strict=True)):
            if settings.kc:
                matrix[:, k, k] = block.at(settings, s, setpoint)
        return matrix if self.extra is None else matrix + self.extra


def _coupled_gain(loop: Complexes) -> Floats:
    """A bound on L's eigenvalues whatever its phases: |L|'s Perron root, from above."""
    size = np.abs(loop)
    pairs = np.sqrt(size * size.swapaxes(-1, -2)).max(axis=(-1, -2))[:, None] + 1e-9
    x = np.ones(size.shape[:-1])
    for _ in range(12):
        pushed = np.einsum("wij,wj->wi", size, x)
        bound, x = (pushed / x).max(axis=-1), x + pushed / pairs
    return np.asarray(bound)


def _encloses_none(sweep: GroupSweep, open_poles: float) -> bool:
    """The generalised Nyquist criterion. A pole at the origin counts half in `open_poles`.

    A mode at the origin that feedback cannot move leaves a half over, and so fails too.
    """
    if math.isinf(sweep.quiet):
        return False  # The gain never falls below one, so the least dead time destabilises it.
    last = np.searchsorted(sweep.w, sweep.quiet)
    det = sweep.det[: last + 1]
    if not det.all():
        return False
    turn = phase_steps(det).sum() - np.angle(1 + np.linalg.eigvals(sweep.loop[last])).sum()
    return bool(no_unstable_roots(turn, open_poles))
