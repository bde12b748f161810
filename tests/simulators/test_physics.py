import math

import numpy as np
import pytest

from loopwright.connectors.base import Quality
from loopwright.tuning.errors import InputError
from loopwright.tuning.models import Plant

MANUAL = {"mode": "manual"}


@pytest.mark.parametrize(
    "plant",
    [
        Plant.first_order(2, 5, 0.737),
        Plant.first_order(-2, 0.001, 0.012),
        Plant.integrator(0.1, 1.0),
        Plant([1], [1, 4, 6, 4, 1]),
        Plant([-2, 1], [1, 0.4, 1], 0.26),
        Plant([3, 1], [1, 1], 0.33),
        Plant([1.5], [1], 0.42),
    ],
)
def test_a_step_follows_the_exact_response_with_any_dead_time(rig, plant):
    r = rig(plant, start=MANUAL)
    r.write("out", 45)
    times, seen = np.arange(1, 100) / 10, []
    for t in times:
        r.simulation.advance(t)
        seen.append(r.loop.true_pv)
    assert seen == pytest.approx(80 + 5 * plant.step(times), abs=1e-7)


def test_a_seed_gives_one_run_however_it_is_advanced(rig):
    first, second, other = (rig(start={"noise": 0.5}, seed=seed) for seed in (1, 1, 2))
    for k in range(1, 271):
        first.simulation.advance(k / 27)
    second.wait(10)
    other.wait(10)
    assert first.loop.out == second.loop.out != other.loop.out


def test_noise_has_the_stated_size_and_is_not_in_the_true_pv(rig):
    r, seen = rig(start={"noise": 0.5, **MANUAL}), []
    for _ in range(2000):
        r.wait(0.1)
        seen.append(r.read("pv"))
    assert np.std(seen) == pytest.approx(0.5, rel=0.05)
    assert r.loop.pv_extremes == (80, 80)


def test_load_drift_and_offset_add_up(rig):
    r = rig(start=MANUAL)
    r.loop.load, r.loop.drift, r.loop.pv_offset = 3, 0.01, -2
    r.wait(100)
    assert r.loop.true_pv == pytest.approx(80 + 6 + 1 - 2)


@pytest.mark.parametrize(
    ("fault", "size", "positions"),
    [
        ("stiction", 2, [40, 43, 43, 40]),
        ("backlash", 2, [40, 42, 42, 41]),
        ("valve_stuck", True, [40, 40, 40, 40]),
    ],
)
def test_valve_faults(rig, fault, size, positions):
    r = rig(start=MANUAL)
    setattr(r.loop, fault, size)
    for out, position in zip((41, 43, 42, 40), positions, strict=True):
        r.write("out", out)
        r.wait(100)
        assert r.loop.true_pv == pytest.approx(80 + 2 * (position - 40))


def test_stiction_makes_a_loop_cycle(rig):
    r = rig()
    r.loop.stiction, r.loop.load = 2, 1
    r.wait(200)
    r.loop.reset_observers()
    r.wait(200)
    assert r.loop.pv_extremes[0] < 79.5 < 80.5 < r.loop.pv_extremes[1]


def test_sensor_faults(rig):
    r = rig(start=MANUAL)
    r.loop.frozen, r.loop.pv_offset = True, 500
    r.wait(1)
    assert (r.read("pv"), r.loop.true_pv) == (80, 580)
    r.loop.frozen = False
    r.wait(1)
    assert r.read("pv") == 200
    r.loop.bad_quality = True
    assert r.simulation.read(r.tags["pv"]).quality is Quality.BAD
    assert math.isnan(r.read("pv"))


def test_a_process_that_runs_away_leaves_the_tags_readable(rig):
    r = rig(Plant([1], [0.01, -1]))
    r.loop.load = 1
    r.wait(60)
    assert 0 <= r.read("pv") <= 200
    assert 0 <= r.read("out") <= 100


def test_an_endless_dead_time_is_refused(rig):
    with pytest.raises(InputError, match="too long"):
        rig(Plant.first_order(1, 1, 1e9))
