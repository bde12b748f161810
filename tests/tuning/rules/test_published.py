"""Each rule against the figures of its source, recomputed where the source has a misprint."""

import math

import numpy as np
import pytest

from loopwright.tuning.evaluate import margins, ultimate_point
from loopwright.tuning.models import Block, Plant
from loopwright.tuning.rules import Knobs, apply_rule
from loopwright.tuning.rules.margin import margin_curve, margin_frequency

UNFILTERED = Block(filter_ratio=math.inf)
BALANCED = Plant.first_order(1, 1, 0.5)
LAGGING = Plant.first_order(1, 30, 1)
RAMP = Plant.integrator(1, 1)
CUBIC = Plant([1], [1, 3, 3, 1])
CUBIC_REDUCED = Plant.first_order(1, 2.448, 1.039)
FLOW = Plant([1.6592], [1.225043, 3.4347, 3.21, 1], 2.4)
LEVEL = Plant([-0.00652], [49.33, 1, 0], 2)
LEVEL_REDUCED = Plant.integrator(-0.00641, 44.37)
SEVENTH = Plant([-0.024, -0.22, 1], [2e-5, 0.00138, 0.035285, 0.40555, 2.049125, 4.4275, 3.75, 1])
SURGE = Plant([1.252896498, 4.936545, -1.377], [6.949716, 5.42, 1])
THRUST = Plant(
    [-9.20903219666, -54.739537287, -62.593338, 20.283], [4.506171215, 18.600543, 19.569, 1]
)
TAVAKOLI, ANDERSSON = "Tavakoli 2005,", "Andersson 2000,"


def case(source, rule, plant, knobs, rtol, judged_on=None, **expected):
    values = rule, plant, Knobs(**knobs), judged_on or plant, expected, rtol
    return pytest.param(*values, id=f"{rule}: {source}")


# fmt: off
CASES = [
    case(f"{ANDERSSON} sec. 4.4.3", "lambda", Plant.first_order(1.6637, 2.13, 3.6), {"lambda_": 8},
         0.01, FLOW, kc=0.1103, ti=2.13, pm=73, ms=1.33),
    case(f"{ANDERSSON} sec. 4.4.4", "lambda", LEVEL_REDUCED, {"lambda_": 150}, 0.01, LEVEL,
         kc=-1.423, ti=344, pm=47, ms=1.44),
    case(f"{TAVAKOLI} Table 3.5", "ndt", BALANCED, {}, 0.015, kc=1.07, ti=1.07, gm=3.01, pm=62.25),
    case(f"{TAVAKOLI} Table 3.5, long delay", "ndt", Plant.first_order(1, 1, 10), {}, 0.015,
         kc=0.12, ti=2.43, gm=3.4, pm=65.26),
    case(f"{TAVAKOLI} Example 3.4", "ndt", LAGGING, {}, 0.005,
         kc=15.071, ti=9, gm=3.0178, pm=52.106, ms=1.6574),
    case(f"{TAVAKOLI} eq. 3.22-3.23", "ndt", RAMP, {}, 0.005,
         kc=0.5, ti=9, gm=2.9852, pm=48.432, ms=1.6865),
    case(f"{TAVAKOLI} Table 3.11", "ndt", Plant([2.1], [36, 6, 1], 0.2), {}, 0.005,
         kc=7.14, ti=6, td=6, gm=math.pi, pm=61.35),
    case(f"{TAVAKOLI} Table 3.11", "andt", Plant([8], [25, 1, 1], 0.25), {}, 0.01,
         kc=0.72, ti=3.32, td=5.01, gm=5.41, pm=65.28),
    case(f"{TAVAKOLI} Table 5.1", "ndt-2dof", CUBIC_REDUCED, {"alpha": 1}, 0.005, CUBIC,
         kc=1.619, ti=2.203, b=0.679, ms=2.151, mt=1.5786),
    case(f"{TAVAKOLI} Table 5.3", "ndt-2dof", CUBIC_REDUCED, {"alpha": 1.087}, 0.005, CUBIC,
         kc=1.51, ti=2.287, b=0.679, ms=2),
    case(f"{TAVAKOLI} Table 5.2", "ndt-2dof", RAMP, {}, 0.005,
         kc=0.571, ti=6.14, b=0.583, ms=1.913, mt=1.444),
    case(f"{TAVAKOLI} Table 5.4", "ndt-mo", CUBIC_REDUCED, {}, 0.01, CUBIC,
         kc=1.245, ti=2.087, b=0.687, ms=1.839),
    case(f"{TAVAKOLI} eq. 5.16-5.18", "ndt-mo", RAMP, {}, 0.005,
         kc=0.45455, ti=5.833, b=0.5, ms=1.6862),
    case(f"{TAVAKOLI} Table 4.2", "sgm", CUBIC, {"gm": 3}, 0.005,
         omega=1.225, kc=1.167, ti=1.556, ms=2.153, pm=37.45),
    case(f"{TAVAKOLI} Table 4.5, pure delay", "sgm", Plant([1], [1], 1), {"gm": 3}, 0.005,
         omega=2.029, kc=0.147, ti=0.243, ms=1.584, pm=63.35),
    case(f"{TAVAKOLI} Table 4.5, inverse response", "sgm", Plant([-2, 1], CUBIC.den), {"gm": 2.5},
         0.005, omega=0.491, kc=0.214, ti=1.319, ms=1.825, pm=55.19),
    case(f"{TAVAKOLI} Table 4.10", "sgm", RAMP, {"gm": 3}, 0.005,
         omega=1.077, kc=0.316, ti=1.725, ms=4.753, pm=12.13),
    case(f"{TAVAKOLI} Table 6.2", "sgm", SURGE, {"gm": 2.5}, 0.005,
         omega=0.345, kc=-0.22325, ti=2.688, ms=1.941, pm=49.28),
    case(f"{TAVAKOLI} Table 4.3", "spm", CUBIC, {"pm": 40}, 0.005,
         omega=0.697, kc=1.476, ti=2.02, ms=2.112, gm=2.963),
    case(f"{TAVAKOLI} Table 4.8", "spm", RAMP, {"pm": 45}, 0.01,
         omega=0.528, kc=0.51, ti=7.187, ms=1.742, gm=2.899),
    case(f"{TAVAKOLI} Example 4.4", "spm", Plant([4], [1, 3, -4]), {"pm": 31}, 0.005,
         omega=2.863, kc=3.719, ti=4.81, ms=2, stable=True, gm_low=0.28889),
    case(f"{TAVAKOLI} Example 4.2", "spm", Plant([9], [1, 2, 10, 9]), {"pm": 45}, 0.01,
         kc=0.7885, ti=0.3787, stable=False),
    case(f"{TAVAKOLI} Table 6.1", "spm", THRUST, {"pm": 60}, 0.005,
         omega=0.127, kc=0.103, ti=16.68, ms=1.747, gm=2.479),
    case(f"{ANDERSSON} sec. 4.4.3", "optimal", FLOW, {"ms": 1.4}, 0.01,
         kc=0.1464, ti=2.394, ms=1.4, pm=71),
    case(f"{ANDERSSON} sec. 4.4.4", "optimal", LEVEL, {"ms": 1.4}, 0.01,
         kc=-1.298, ti=373, ms=1.4, pm=49),
    case(f"{TAVAKOLI} Table 4.4", "optimal", CUBIC, {"ms": 1.6}, 0.01,
         kc=0.862, ti=1.87, b=0.93, ms=1.6, gm=4.789, pm=56.9),
    case(f"{ANDERSSON} sec. 4.4.3, PID", "optimal", FLOW, {"ms": 1.4}, 0.02,
         kc=0.266, ti=2.74, td=1.22, ms=1.4),
    case(f"{ANDERSSON} sec. 4.4.4, PID", "optimal", LEVEL_REDUCED, {"ms": 1.4}, 0.02,
         kc=-1.59, ti=152, td=22.9, ms=1.4),
    case(f"{TAVAKOLI} Table 3.5", "zn-step", BALANCED, {}, 0.015,
         kc=1.8, ti=1.5, gm=1.91, pm=51.61),
    case(f"{TAVAKOLI} Table 3.11", "zn-ultimate", SEVENTH, {}, 0.01,
         kc=2.57, ti=2.65, td=0.66, gm=2.39, pm=42.18),
    case(f"{TAVAKOLI} Table 3.5", "cohen-coon", BALANCED, {}, 0.01,
         kc=1.88, ti=0.83, gm=1.58, pm=29.08),
    case(f"{TAVAKOLI} Example 3.4", "simc", LAGGING, {"lambda_": 1}, 0.005, kc=15, ti=8, pm=50.61),
]
# fmt: on


@pytest.mark.parametrize(("rule", "plant", "knobs", "judged_on", "expected", "rtol"), CASES)
def test_a_rule_gives_its_published_figures(rule, plant, knobs, judged_on, expected, rtol):
    settings = apply_rule(rule, plant, "pid" if "td" in expected else "pi", knobs).settings
    found = vars(settings) | vars(margins(judged_on, settings, UNFILTERED))
    if "omega" in expected:
        found["omega"] = margin_frequency(plant, knobs.gm or 1, knobs.pm or 0)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rtol)


def test_sgm_sits_on_a_peak_of_the_integral_gain():
    """Tavakoli 2005, Table 4.2, which prints omega times this second derivative."""
    w = margin_frequency(CUBIC, 3, 0) + np.array([-1e-3, 0, 1e-3])
    _, ki = margin_curve(CUBIC, w, 3, 0)
    assert np.diff(ki, 2)[0] / 1e-6 == pytest.approx(-4, rel=0.005)


def test_the_ultimate_point_behind_table_3_11():
    point = ultimate_point(SEVENTH)
    assert (point.gain, point.period) == pytest.approx((4.2785, 5.3015), rel=1e-4)


class Conduction:
    """Heat flowing into a long rod: exp(-sqrt(s))."""

    def response(self, w):
        return np.exp(-np.sqrt(1j * np.asarray(w)))


@pytest.mark.parametrize(("kind", "ki"), [("pi", 11.54), ("pid", 48.25)])
def test_optimal_reaches_the_convex_concave_optimum(kind, ki):
    """Hast, Astrom, Bernhardsson and Boyd 2013."""
    knobs = Knobs(ms=1.4, mt=1.4, curvature=False)
    settings = apply_rule("optimal", Conduction(), kind, knobs).settings
    found = margins(Conduction(), settings, UNFILTERED)
    assert settings.ki == pytest.approx(ki, rel=0.01)
    assert max(found.ms, found.mt) <= 1.401
