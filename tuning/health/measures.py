"""Plain measures of a loop's signals: noise, freezing, saturation, wear and variance."""

import numpy as np
from numpy.typing import NDArray

from ..models import Floats

Mask = NDArray[np.bool_]
Range = tuple[float, float]


def noise_level(x: Floats) -> float:
    """The standard deviation of white noise on `x`, from the median of its second differences."""
    return float(np.median(np.abs(np.diff(x, 2))) / 0.6745 / np.sqrt(6))


def longest_run(mask: Mask) -> slice:
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False])).reshape(-1, 2)
    if not len(edges):
        return slice(0, 0)
    start, stop = edges[np.argmax(edges[:, 1] - edges[:, 0])]
    return slice(int(start), int(stop))


def is_frozen(pv: Floats, out: Floats, limited: Mask) -> bool:
    """Whether PV stood exactly still for long, when noise or the output should have moved it.

    A shut valve, a coarse sensor and a noiseless process at rest all stand still with good cause.
    """
    still = np.diff(pv) == 0
    run = longest_run(still & ~limited[1:])
    length = int(run.stop - run.start)
    if length < 30:
        return False
    before = np.diff(pv[max(run.start - 30, 0) : run.start + 1])
    if np.count_nonzero(before) >= 25 and np.count_nonzero(before[1:] * before[:-1] < 0) >= 6:
        return bool(length >= len(pv) / 10 or run.stop == len(still))
    return bool(length >= len(pv) / 2 and np.count_nonzero(np.diff(out[run])) >= length / 4)


def at_limit(out: Floats, out_range: Range | None) -> Mask:
    """Without a range, a limit is an extreme at which the output rests, as at 0 or 100 %."""
    if out_range:
        low, high = sorted(out_range)
        margin = 0.002 * (high - low)
        return (out <= low + margin) | (out >= high - margin)
    extreme = (out == out.min()) | (out == out.max())
    resting = extreme & np.r_[False, np.diff(out) == 0]
    moves = np.diff(out)[~extreme[1:]] != 0
    if len(moves) >= 10 and moves.mean() > 0.8:
        return np.asarray(resting, dtype=bool)
    return np.asarray(extreme & ((out == 0) | (out == 100)), dtype=bool)


def wear(steps: Floats, hours: float) -> tuple[float, float]:
    """The output's travel and reversals per hour, from its steps."""
    rising = steps[steps != 0] > 0
    return float(np.abs(steps).sum() / hours), float(np.count_nonzero(np.diff(rising)) / hours)


def harris_index(error: Floats, horizon: int) -> float | None:
    """The share of the error's mean square that nothing could foresee `horizon` samples ahead.

    Harris (1989), by the regression of Desborough and Harris (1992). An offset counts as error.
    """
    order = min(20, len(error) // 15)
    rows = len(error) - horizon - order + 1
    if rows < 10 * order or order < 4 or not error.any():
        return None
    x = error - error.mean()
    past = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(x, order)[:rows][-20_000:])
    future = x[-len(past) :]
    gram = past.T @ past
    ridge = (1e-10 * gram.trace() + 1e-300) * np.eye(order)
    residual = future - past @ np.linalg.solve(gram + ridge, past.T @ future)
    least = residual @ residual / (len(past) - order)
    return float(min(least / np.mean(error**2), 1.0))
