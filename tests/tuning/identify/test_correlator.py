import numpy as np
import pytest

from loopwright.tuning.identify import FitOptions, fit_matrix
from loopwright.tuning.identify.correlator import Correlator
from loopwright.tuning.identify.problem import orthonormal
from loopwright.tuning.identify.record import prepare
from loopwright.tuning.models import Plant


@pytest.mark.parametrize("reach", [0, 64, 100])
def test_the_fall_in_cost_is_that_of_a_regression_at_each_delay(reach):
    draw, t = np.random.default_rng(1), np.arange(700.0)
    record = prepare(t, 1.0 * (t > 50), draw.normal(size=700), FitOptions())
    basis, signals = orthonormal(draw.normal(size=(9, 700))), draw.normal(size=(2, 700))
    target = record.y - basis.T @ (basis @ record.y)
    gains = Correlator(record, basis, target, reach=reach).gains(signals)
    assert gains.shape == (2, reach or 700)
    for delay in (0, 1, 37, gains.shape[1] // 2, min(gains.shape[1] - 1, 600)):
        late = np.append(np.zeros(delay), signals[1, : 700 - delay])
        (cost,) = np.linalg.lstsq(np.vstack([basis, late]).T, target)[1]
        assert gains[1, delay] == pytest.approx(target @ target - cost, abs=1e-8)


def test_a_long_dead_time_is_found_among_several_inputs():
    t, draw = np.arange(3000.0), np.random.default_rng(2)
    paths = Plant([2], [30, 1], 5), Plant([-1], [20, 1], 410)
    moves = [(100, 1), (900, -2), (1900, 1)], [(400, 1), (1300, -2), (2100, 1)]
    u = np.transpose([sum(size * (t >= at) for at, size in own) for own in moves])
    y = sum(size * g.step(t - at) for g, own in zip(paths, moves, strict=True) for at, size in own)
    (found,) = fit_matrix(t, u, y + draw.normal(0, 0.02, len(t)), FitOptions("first-order")).plant
    assert [one.delay for one in found] == pytest.approx([5, 410], abs=2)
