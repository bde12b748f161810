"""What is not the model: the noise's size and colour, and outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpttrf, dtbtrs

from ..models import Floats

_MAD = 1.4826  # standard deviations in a median absolute deviation


@dataclass(frozen=True)
class Colour:
    """Noise v[k] = pole v[k-1] + e[k] - zero e[k-1], with e white (Box and Jenkins 1970).

    This covers a filtered sensor, and white noise on top of a wandering load.
    """

    pole: float
    zero: float

    @property
    def variance(self) -> float:
        return (1 - 2 * self.pole * self.zero + self.zero**2) / (1 - self.pole**2)

    def memory(self, rows: int) -> float:
        """How many rows count as one independent reading."""
        ratio = ((1 - self.zero) / (1 - self.pole)) ** 2 / self.variance
        return max(1.0, min(ratio, rows / 8))

    def whiten(self, x: Floats) -> Floats:
        """The innovations e along the last axis, exact from the first row on."""
        rows = x.shape[-1]
        spread, below = self._factors(rows)
        w = x.reshape(-1, rows).copy()
        w[:, 1:] -= self.pole * w[:, :-1]
        solved, _ = dtbtrs(np.array([spread, np.append(below, 0)]), w.T, uplo="L", diag="U")
        return np.asarray(solved.T / np.sqrt(spread)).reshape(x.shape)

    def misfit(self, stack: Floats) -> float:
        """-2 log of the restricted likelihood (Patterson and Thompson 1971).

        The last row of `stack` is a residual, and the others are what was fitted to leave it.
        """
        count, rows = stack.shape
        white = self.whiten(stack)
        pivots = np.diag(np.linalg.cholesky(white @ white.T + 1e-12 * np.eye(count)))
        fitted = 2 * np.log(pivots[:-1]).sum() + np.log(self._factors(rows)[0]).sum()
        return float(2 * (rows - count + 1) * math.log(pivots[-1]) + fitted)

    def _factors(self, rows: int) -> tuple[Floats, Floats]:
        diagonal = np.full(rows, 1 + self.zero**2)
        diagonal[0] = self.variance
        spread, below, _ = dpttrf(diagonal, np.full(rows - 1, -self.zero))
        return spread, below


def find_colour(residual: Floats, regressors: Floats) -> Colour | None:
    """The colour of a residual, or None if white noise explains it as well."""
    if not patterned(residual):
        return None
    basis = np.linalg.qr(regressors.T)[0].T
    stack = np.vstack([basis, residual / np.linalg.norm(residual)])

    def colour(x: tuple[float, float]) -> Colour:
        return Colour(math.tanh(min(x[0], 4.0)), math.tanh(min(x[1], 3.0)))

    tried: dict[tuple[float, float], float] = {}

    def cost(x: tuple[float, float]) -> float:
        if x not in tried:
            tried[x] = colour(x).misfit(stack)
        return tried[x]

    best = min([(0.5, 0.0), (1.5, 0.0), (1.5, 1.0), (3.0, 0.0), (3.0, 1.0), (3.0, 2.0)], key=cost)
    for size in (0.5, 0.5, 0.25, 0.25, 0.125, 0.0625):
        around = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
        best = min([(best[0] + size * i, best[1] + size * j) for i, j in around], key=cost)
    return colour(best) if cost((0.0, 0.0)) - cost(best) > 10 else None


def patterned(residual: Floats) -> bool:
    """Whether the sums over blocks of a residual are larger than white noise would give."""
    rows, power = len(residual), float(residual @ residual)
    if not power:
        return False
    if residual[1:] @ residual[:-1] > 2.5 * power / math.sqrt(rows):
        return True
    for blocks in (rows // 6, rows // 24):
        if blocks >= 4:
            sums = residual[: rows - rows % blocks].reshape(blocks, -1).sum(axis=1)
            if sums @ sums / power > 1 + 1.5 * math.sqrt(2 / blocks):
                return True
    return False


def noise_level(x: Floats) -> float:
    """The standard deviation of the fast noise on a signal, blind to trends and to a few jumps."""
    bends = np.abs(np.diff(x, 2))
    cut = int(0.95 * (len(bends) - 1))
    usual = bends[bends <= 2.5 * np.partition(bends, cut)[cut]]
    return math.sqrt(usual @ usual / len(usual) / 6)


def spikes(y: Floats) -> NDArray[np.bool_]:
    """Readings so far from their neighbours that they would wreck a first fit."""
    smooth = _running_median(y, 7)
    apart = np.abs(y - smooth)
    return _if_few(apart > max(6 * _MAD * _middle(apart), 0.5 * np.ptp(smooth), 1e-300))


def outliers(residual: Floats, floor: float) -> NDArray[np.bool_]:
    """Short runs of a residual that are far beyond its usual size (after Hampel 1974)."""
    size = np.abs(residual)
    limit = 5 * max(_MAD * _middle(size), floor)
    if size.max() <= limit:
        return size > limit
    return _if_few((size > limit) & (np.abs(residual - _running_median(residual, 15)) > limit))


def _if_few(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """If many rows look odd, they are the record's true nature."""
    return flags if flags.mean() <= 0.15 else np.zeros_like(flags)


def _middle(x: Floats) -> float:
    """The median to within one rank, at a fraction of numpy's overhead."""
    return float(np.partition(x, len(x) // 2)[len(x) // 2])


def _running_median(x: Floats, width: int) -> Floats:
    half = min(width // 2, len(x) - 1)
    padded = np.concatenate([x[half:0:-1], x, x[-2 : -half - 2 : -1]])
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1)
    return np.sort(windows, axis=1)[:, half]
