"""The bump and the relay. `drive` itself fails if a plan leaves its room or does not go back."""

import numpy as np
import pytest

from loopwright.agent.experiments.evidence import appraise, conclude
from loopwright.agent.journal.recording import Recording
from loopwright.tuning.errors import Refusal
from loopwright.tuning.models import Plant
from support.plans import drive, room_for

USUAL = Plant([1.5], [0.5, 1.7, 1], 0.6)
LEVEL = Plant([-0.6], [0.4, 1, 0], 0.5)
PLANTS = {
    "usual": USUAL,
    "level": LEVEL,
    "delay": Plant([-3], [0.03, 1], 2.0),
    "inverse": Plant([-2, 2], [1, 3, 3, 1]),
    "ringing": Plant([2], [0.25, 0.2, 1], 0.3),
    "strong": Plant([12], [1, 1], 0.5),
}
both = pytest.mark.parametrize("name", ["bump", "relay"])


def error_near_crossover(model, plant):
    w = np.geomspace(0.01, 100, 500)
    w = w[np.argmax(np.unwrap(np.angle(plant.response(w) / plant.gain)) < -2.3)]
    return abs(model.response(w) / plant.response(w) - 1)


@both
@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_a_short_test_with_no_hints_gives_the_model(name, plant):
    room = room_for(plant)
    run = drive(name, plant, room)
    model = conclude(name, [room], run.recording, run.notes).fit.plant
    assert error_near_crossover(model, plant) < 0.08
    assert run.recording.out.min() < 44 and run.recording.out.max() > 46
    assert abs(run.recording.pv - 80).max() < 0.7 * 30
    assert run.notes["noise"] == pytest.approx(0.1, rel=0.4)


@both
def test_a_level_is_left_where_it_was(name):
    run = drive(name, LEVEL, room_for(LEVEL))
    assert abs(run.afterwards[0]) < 0.1 * abs(run.recording.pv - 80).max()


@both
def test_a_slow_process_is_not_waited_for(name):
    plant = Plant.first_order(200, 500, 0.5)
    assert drive(name, plant, room_for(plant, max_duration=5000)).recording.t[-1] < 25


@both
def test_the_step_does_not_grow_blindly_during_a_long_dead_time(name):
    plant = Plant.first_order(10, 0.2, 10)  # half of max_step would break the limit
    run = drive(name, plant, room_for(plant, sample_time=0.2))
    assert abs(run.recording.pv - 80).max() < 22


def test_a_dead_time_hint_or_a_working_controller_shortens_the_soft_start_of_a_weak_process():
    plant = Plant.first_order(0.07, 1, 0.5)
    known = [{"mode": "manual"}, {"mode": "manual", "delay": 0.5}, {"mode": "auto"}]
    runs = [drive("bump", plant, room_for(plant, **facts)).recording for facts in known]
    blind, told, running = (run.t[np.argmax(run.out > 48)] for run in runs)
    assert blind > 12 and 2 < told < 5 and 2 < running < 5


@both
def test_a_stuck_valve_is_given_up_in_good_time(name):
    with pytest.raises(Refusal, match=r"did not answer an output step of 7\.\d+ in 27"):
        drive(name, Plant([1e-9], [1, 1]), room_for(USUAL))


@both
def test_a_process_that_contradicts_the_action_is_refused(name):
    room = room_for(USUAL, sign=-1)
    with pytest.raises(Refusal, match="action"):
        run = drive(name, USUAL, room)
        conclude(name, [room], run.recording, run.notes)


@both
@pytest.mark.parametrize(
    "changes",
    [
        {"max_rate": 2.0},
        {"out_limits": (44.0, 53.0)},
        {"pv_limits": (50.0, 83.0)},
        {"max_duration": 9.0},
    ],
    ids=str,
)
def test_a_tight_guard_is_kept_and_still_gives_the_model(name, changes):
    room = room_for(USUAL, **changes)
    run = drive(name, USUAL, room, job_time=1.0)
    model = conclude(name, [room], run.recording, run.notes).fit.plant
    assert error_near_crossover(model, USUAL) < 0.12


def test_a_load_that_takes_pv_towards_its_limit_ends_the_test_first():
    with pytest.raises(Refusal, match="close to its limits of 50 to 110"):
        drive("bump", USUAL, room_for(USUAL), load=lambda t: 12 * max(t - 4, 0))


def test_noise_that_fills_the_room_is_refused_before_any_move():
    with pytest.raises(Refusal, match="Widen pv_limits"):
        drive("bump", USUAL, room_for(USUAL), noise=7.0)


def test_a_noisy_record_earns_more_rounds_than_a_clean_one():
    clean, noisy = (drive("bump", USUAL, room_for(USUAL), noise=x) for x in (0.05, 2.0))
    assert clean.jobs == 1
    assert noisy.disturbed() > 2 * clean.disturbed()


def test_the_relay_is_asymmetric_starts_softly_and_does_not_chatter():
    run = drive("relay", USUAL, room_for(USUAL), noise=0.4)
    offsets = run.recording.out[:, 0] - 45
    assert abs(offsets[np.flatnonzero(offsets)[0]]) <= 2
    switches = np.flatnonzero(offsets[1:] * offsets[:-1] < 0)
    assert len(switches) >= 3
    assert np.diff(run.recording.t[switches]).min() > USUAL.delay
    assert offsets.max() == pytest.approx(-1.5 * offsets.min(), rel=0.05)


def test_the_relay_reports_the_ultimate_point():
    plant = Plant.first_order(2, 1, 1)  # Ku 1.131, Pu 3.097
    room = room_for(plant)
    run = drive("relay", plant, room)
    assert run.notes["ultimate_gain"] == pytest.approx(1.131, rel=0.25)
    assert run.notes["ultimate_period"] == pytest.approx(3.097, rel=0.25)
    notes = conclude("relay", [room], run.recording, run.notes).notes
    assert notes["ultimate_gain"] == pytest.approx(1.131, rel=0.04)
    assert notes["ultimate_period"] == pytest.approx(3.097, rel=0.04)


@pytest.mark.parametrize("integrating", [True, False])
def test_the_hint_about_integration_is_obeyed(integrating):
    plant = Plant.first_order(100, 200, 0.5)
    room = room_for(plant, integrating=integrating)
    run = drive("bump", plant, room)
    assert conclude("bump", [room], run.recording, run.notes).fit.plant.integrators == integrating


def test_a_pv_that_starts_the_wrong_way_and_ends_weakly_does_not_stall_the_soft_start():
    plant = Plant([-1.5, 0.1], [0.25, 1, 1])  # the first stair settles inside the noise
    assert drive("bump", plant, room_for(plant, max_duration=2000)).recording.t[-1] < 60


def test_a_late_coupling_is_waited_for_and_an_absent_one_is_not():
    own, late = Plant.first_order(1.5, 0.5, 0.2), Plant.first_order(1, 0.5, 3)
    rooms = [room_for(own, name=name, max_duration=2000) for name in ("FIC1", "FIC2")]
    run = drive("bump", [[own, Plant([1e-9], [1, 1])], [late, own]], rooms)
    model = conclude("bump", rooms, run.recording, run.notes).fit.plant
    assert model[1][0].delay == pytest.approx(3, rel=0.05)
    assert model[0][1].gain == 0
    assert run.recording.t[-1] < 60


def test_a_groups_last_appraisal_spares_the_search_only_for_the_same_record(monkeypatch):
    own, cross = Plant.first_order(1.5, 0.5, 0.2), Plant.first_order(1, 0.5, 1)
    rooms = [room_for(own, name=name, max_duration=2000) for name in ("FIC1", "FIC2")]
    run = drive("bump", [[own, cross], [cross, own]], rooms)
    whole = run.recording
    appraisal = appraise("out", rooms, whole.between(0, whole.t[-3]))
    afresh = conclude("bump", rooms, whole, run.notes).fit

    moved = whole.out.copy()
    moved[-2:] += 1
    longer = Recording(*(np.concatenate([column, column[-1:].repeat(50, 0)]) for column in whole))
    for other in (whole._replace(out=moved), whole._replace(pv=whole.pv + 0.1), longer):
        assert appraisal.matrix_for(other) is None

    monkeypatch.delattr("loopwright.tuning.identify.matrix.fit_row")
    quick = conclude("bump", rooms, whole, run.notes, appraisal=appraisal).fit
    assert quick.structures == afresh.structures
    assert quick.fitted == pytest.approx(afresh.fitted, abs=0.01)  # a tenth of the noise
