"""Sums, products and ratios of transfer functions, as decouplers need them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..models import Floats, Plant

ZERO = Plant([0.0], [1.0])


def times(one: Plant, other: Plant) -> Plant:
    num, den = _cancelled(np.convolve(one.num, other.num), np.convolve(one.den, other.den))
    return Plant(num, den, one.delay + other.delay)


def total(terms: Iterable[Plant]) -> Plant:
    """The sum. The shortest delay stays exact; what others add to it is a Pade term of order 2."""
    present = [term for term in terms if any(term.num)]
    delay = min((term.delay for term in present), default=0.0)
    num, den = np.zeros(1), np.ones(1)
    for term in present:
        extra = term.delay - delay
        pade = Plant([extra**2 / 12, -extra / 2, 1], [extra**2 / 12, extra / 2, 1])
        top, bottom = np.convolve(term.num, pade.num), np.convolve(term.den, pade.den)
        # With the shared poles taken out first, the sum is over the least common denominator.
        own, new = _cancelled(den, bottom)
        num, den = np.polyadd(np.convolve(num, new), np.convolve(top, own)), np.convolve(den, new)
    return Plant(num, den, delay) if num.any() else ZERO


def quotient(top: Plant, bottom: Plant, delay: float) -> Plant | None:
    """top/bottom with `delay` in place of theirs, or None where that is not stable.

    Each missing pole becomes a lag of a tenth of the shortest lead (Tavakoli 2005, Example 3.12).
    """
    if not any(bottom.num):
        return None
    if not any(top.num):
        return ZERO
    num, den = _cancelled(np.convolve(top.num, bottom.den), np.convolve(top.den, bottom.num))
    if (np.roots(den).real >= 0).any():
        return None
    fastest = np.abs(np.roots(num)).max(initial=0.0) or 1.0
    while len(den) < len(num):
        den = np.convolve(den, [0.1 / fastest, 1.0])
    return Plant(num / den[-1], den / den[-1], delay)


def _cancelled(num: ArrayLike, den: ArrayLike) -> tuple[Floats, Floats]:
    """Both polynomials without the roots that they share."""
    top, bottom = np.array(num, dtype=float), np.array(den, dtype=float)
    if not top.any():
        return np.zeros(1), np.ones(1)
    zeros, poles = list(np.roots(top)), []
    for pole in np.roots(bottom):
        # Rounding scatters a triple root by about 1e-5 of its size.
        twins = [k for k, zero in enumerate(zeros) if abs(zero - pole) <= 1e-4 * abs(pole)]
        if twins:
            del zeros[twins[0]]
        else:
            poles.append(pole)
    if len(poles) == len(bottom) - 1:
        return top, bottom
    return top[0] * np.atleast_1d(np.poly(zeros).real), bottom[0] * np.atleast_1d(
        np.poly(poles).real
    )
