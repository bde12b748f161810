"""Stiction, from whether a sticking valve explains PV better than a free one.

A Hammerstein model (Srinivasan, Rengaswamy, Narasimhan and Miller, 2005; Jelali, 2008): the valve
of He, Wang, Pottmann and Qin (2007), then a linear process and disturbance fitted by least
squares. It needs neither a regular cycle nor the kind of process.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..models import Floats
from .health import Verdict
from .oscillation import detrended

_PAST = 5  # samples of PV, and of the valve, that predict the next PV
_FEWEST, _ENOUGH, _MOST = 120, 240, 400  # samples, after averaging
_PER_SWING = 24  # samples that a cycle of the output is averaged down to
# Points spread evenly over a cube (Roberts' additive sequence), so the search is repeatable.
_TRIALS = (np.outer(np.arange(1, 97), 1.2207440846 ** -np.arange(1.0, 4.0)).astype(float) + 0.5) % 1
_GAIN = 0.1  # searching this many trials gains about half as much by chance


@dataclass(frozen=True)
class ValveFit:
    gain: float  # the share of the free valve's squared prediction error that sticking removes
    certainty: float  # the same in standard errors (Vuong, 1989); no single upset makes it large
    period: float | None  # samples in which the stem goes there and back, if it does so often

    @property
    def verdict(self) -> Verdict:
        if self.gain < _GAIN or self.certainty < 1:
            return "unlikely"
        sure = self.certainty > (1.5 if self.gain > 2.5 * _GAIN else 2)
        return "likely" if sure else "unknown"


def fit_valve(pv: Floats, out: Floats) -> ValveFit | None:
    """The sticking valve that best predicts PV; None when the record is too short or flat."""
    if len(pv) < _FEWEST:
        return None
    pv, out, block = _averaged(pv, out)
    if not np.ptp(pv) or not np.ptp(out):
        return None
    pv, out = (pv - pv.mean()) / pv.std(), (out - out.mean()) / np.ptp(out)
    past = sliding_window_view(pv[:-1], _PAST)
    basis = np.linalg.qr(np.c_[past, np.ones(len(past)), np.linspace(-1, 1, len(past))])[0]
    target = pv[_PAST:] - basis @ (basis.T @ pv[_PAST:])
    free = _errors(out[None], basis, target)[0] ** 2
    stem, stuck = _search(out, basis, target, free.sum())
    saved = free - stuck
    certainty = saved.mean() / (saved.std() + 1e-12) * np.sqrt(len(saved))
    moves = np.flatnonzero(np.diff(stem))
    turns = moves[1:][np.diff(np.diff(stem)[moves] > 0)]
    period = block * float(np.median(turns[2:] - turns[:-2])) if len(turns) >= 5 else None
    return ValveFit(float(saved.sum() / (free.sum() + 1e-9)), float(certainty), period)


def _search(out: Floats, basis: Floats, target: Floats, free: float) -> tuple[Floats, Floats]:
    """The best stem's path and squared errors, closing in only while there is hope of a gain."""
    trials = _TRIALS
    for reach in (0.3, 0.1, 0.0):
        stems = _stems(out, trials)
        errors = _errors(stems, basis, target) ** 2
        order = np.argsort(errors.sum(axis=1))
        if not 0.4 * _GAIN < 1 - errors[order[0]].sum() / (free + 1e-9) < 5 * _GAIN:
            break
        around = np.resize(trials[order[:3]], _TRIALS.shape) + reach * (_TRIALS - 0.5)
        trials = np.clip(np.r_[trials[order[:1]], around[:63]], 0, 1)
    return stems[order[0]], errors[order[0]]


def _averaged(pv: Floats, out: Floats) -> tuple[Floats, Floats, int]:
    """The latest stretch, at a rate that suits the output's swings and takes out most noise."""
    x = detrended(out)
    clear = x[np.abs(x) > 0.5 * x.std()]
    period = 2 * len(x) / max(int(np.count_nonzero(np.diff(clear > 0))), 1)
    block = int(np.clip(round(period / _PER_SWING), 1, max(len(x) // _ENOUGH, 1)))
    count = min(len(x) // block, _MOST)
    pv, out = (signal[-count * block :].reshape(count, block).mean(axis=1) for signal in (pv, out))
    return pv, out, block


def _stems(out: Floats, trials: Floats) -> Floats:
    """The stem's path for each trial of band, slip and starting position."""
    band = 0.1 + 0.9 * trials[:, 0]  # of the output's range
    static, moving = band * (1 + trials[:, 1]) / 2, band * (1 - trials[:, 1]) / 2
    stem = out[0] + static * (2 * trials[:, 2] - 1)
    paths = np.empty((len(out), len(trials)))
    push = out[:, None]
    limits = push - static, push - moving, push + static, push + moving
    for path, lowest, raised, highest, lowered in zip(paths, *limits, strict=True):
        np.putmask(stem, stem < lowest, raised)
        np.putmask(stem, stem > highest, lowered)
        path[...] = stem
    return np.ascontiguousarray(paths.T)


def _errors(stems: Floats, basis: Floats, target: Floats) -> Floats:
    """What is left of `target` after each path's recent past has explained what it can.

    `target` is already clear of the orthonormal `basis`, which holds PV's own past.
    """
    lags = np.ascontiguousarray(sliding_window_view(stems[:, :-1], len(target), axis=1))
    shared = lags @ basis
    gram = lags @ lags.transpose(0, 2, 1) - shared @ shared.transpose(0, 2, 1)
    weights = np.linalg.solve(gram + 1e-8 * np.eye(_PAST), (lags @ target)[..., None])
    weights = weights.transpose(0, 2, 1)
    explained = (weights @ lags)[:, 0] - (weights @ shared)[:, 0] @ basis.T
    return np.asarray(target - explained, dtype=float)
