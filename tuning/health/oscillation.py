"""Finding a regular cycle in an evenly sampled signal."""

from dataclasses import dataclass

import numpy as np

from ..models import Floats

MIN_CYCLES = 4


@dataclass(frozen=True)
class Cycle:
    period: float  # samples
    amplitude: float
    regular: bool  # False for a cycle that comes and goes, or whose length wanders


def detrended(x: Floats) -> Floats:
    ramp = np.linspace(-1, 1, len(x))
    return np.asarray(x - x.mean() - ramp * (ramp @ x) / (ramp @ ramp), dtype=float)


def find_cycle(x: Floats) -> Cycle | None:
    """The strongest cycle in `x`, if its autocorrelation swings at all.

    It is regular when the autocorrelation's zero crossings are evenly spaced (Thornhill, Huang
    and Zhang, 2003) and its swings die away slowly (Miao and Seborg, 1999).
    """
    size = 1 << (2 * len(x) - 1).bit_length()
    power = np.abs(np.fft.rfft(detrended(x), size)) ** 2
    cycles = np.arange(len(power)) * len(x) / size  # in the record
    smooth = np.convolve(power, np.hanning(9), "same")
    peak = cycles[np.argmax(smooth * (cycles >= MIN_CYCLES))]
    if not peak:
        return None
    # A narrower band would make a cycle out of any noise.
    band = power / (1 + (peak / 4 / (cycles + 1e-9)) ** 4) / (1 + (cycles / (6 * peak)) ** 4)
    if band.sum() <= 0.2 * power.sum():
        return None
    covariance = np.fft.irfft(band, size)[: len(x) * 3 // 4]
    acf = covariance / covariance[0] / (1 - np.arange(len(covariance)) / len(x))
    zeros = crossings(acf)[:9]
    if len(zeros) < 3:
        return None
    trough = acf[int(zeros[0]) : int(zeros[1]) + 1].min()
    crest = acf[int(zeros[1]) : int(zeros[2]) + 1].max()
    if trough > -0.25:
        return None
    halves = np.diff(zeros)
    periods = halves[1:] + halves[:-1]
    regular = len(zeros) >= 5 and periods.mean() > 3 * 1.5 * periods.std() and crest > 0.45
    period = periods.mean() if regular else periods[0]
    if period > len(x) / MIN_CYCLES:
        return None
    return Cycle(float(period), float(np.sqrt(2 * covariance[0] / len(x))), bool(regular))


def crossings(x: Floats) -> Floats:
    """Where `x` changes sign, in samples."""
    before = np.flatnonzero((x[:-1] > 0) != (x[1:] > 0))
    return np.asarray(before + x[before] / (x[before] - x[before + 1]), dtype=float)


def moving_mean(x: Floats, width: float) -> Floats:
    half = int(width / 2)
    sums = np.cumsum(np.r_[0.0, np.pad(x, half, "reflect")])
    return np.asarray((sums[2 * half + 1 :] - sums[: len(x)]) / (2 * half + 1), dtype=float)
