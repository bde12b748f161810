"""How well a signal explains a record at every dead time at once, by FFT on an even grid."""

from __future__ import annotations

import math

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..models import Complexes, Floats
from .record import Record

_MAX_GRID = 4096
_ROWS_AT_ONCE = 4


class Correlator:
    """`target` is what is left to explain once the orthonormal rows of `basis` are taken out.

    The grid has at most `grid` steps, and only delays of fewer than `reach` steps are tried. A
    short reach is as exact, and far quicker: the record goes in blocks (Stockham 1966).
    """

    def __init__(
        self, record: Record, basis: Floats, target: Floats, grid: int = _MAX_GRID, reach: int = 0
    ) -> None:
        t, rows = record.t, len(record.t)
        self.step = max(record.step, record.duration / grid)
        lead = int(min(t[0], 0.8 * record.duration) / self.step)  # input before the first PV
        cells = np.rint((t - t[0]) / self.step).astype(int) + lead
        self.times = t[0] + self.step * (np.arange(cells[-1] + 1) - lead)
        self._length = length = reach or len(self.times)
        self._blocks = blocks = math.ceil(len(self.times) / length)
        self.delays = self.step * np.arange(min(len(self.times) - lead, length))
        self._size = next_fast_len(2 * length, real=True)
        weights = np.sqrt(record.counts)
        signals = np.vstack([weights, target[:rows], basis[:, :rows]]) * weights
        gridded = np.array([np.bincount(cells, row, (blocks + 1) * length) for row in signals])
        parts = gridded.reshape(len(signals), -1, length)
        self._known = rfft(np.concatenate([parts[:, :-1], parts[:, 1:]], axis=2), self._size)

    def gains(self, signals: Floats) -> Floats:
        """The fall in cost from each signal (given at `times`) at each of the `delays`."""
        padded = np.zeros((len(signals), self._blocks * self._length))
        padded[:, : len(self.times)] = signals
        blocks = padded.reshape(len(signals), self._blocks, -1)
        plain, squared = (rfft(x, self._size).conj() for x in (blocks, blocks**2))
        power = left = self._dots(squared, slice(0, 1))[0]
        many = _ROWS_AT_ONCE * self._blocks
        for first in range(2, len(self._known), many):
            dots = self._dots(plain, slice(first, first + many))
            left = left - np.einsum("rsd,rsd->sd", dots, dots)
        floor = 1e-9 * power.max(axis=1, keepdims=True) + 1e-300
        fall = self._dots(plain, slice(1, 2))[0] ** 2
        return np.asarray(fall / np.where(left > floor, left, np.inf))

    def _dots(self, spectra: Complexes, rows: slice) -> Floats:
        """Products with some of the known rows, indexed [row, signal, delay]."""
        if self._blocks == 1:
            cross = self._known[rows] * spectra[:, 0]
        else:
            known = np.ascontiguousarray(self._known[rows].transpose(2, 0, 1))
            cross = (known @ np.ascontiguousarray(spectra.T)).transpose(1, 2, 0)
        return np.asarray(irfft(cross, self._size)[..., : len(self.delays)])
