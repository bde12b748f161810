"""The setpoint test. `drive` itself fails if the output, setpoint or PV leaves its room."""

import pytest

from loopwright.agent.experiments.evidence import conclude
from loopwright.tuning.errors import Refusal
from loopwright.tuning.models import Plant, Settings
from support.plans import drive, room_for

USUAL = Plant([1.5], [0.5, 1.7, 1], 0.6)
LEVEL = Plant([-0.6], [0.4, 1, 0], 0.2)


@pytest.mark.parametrize(
    ("plant", "settings"),
    [
        (USUAL, Settings(0.067, 4.6)),
        (USUAL, Settings(1.3, 1.8)),
        (USUAL, Settings(0.9, 1.2, b=0)),
        (LEVEL, Settings(-1.5, 5)),
    ],
    ids=["sluggish", "ringing", "no kick", "level"],
)
def test_the_model_is_of_the_process_and_not_of_the_controller(plant, settings):
    room = room_for(plant, settings=settings)
    run = drive("setpoint", plant, room)
    evidence = conclude("setpoint", [room], run.recording, run.notes)
    assert evidence.fit.plant.response(1.2) == pytest.approx(plant.response(1.2), rel=0.08)
    assert abs(run.recording.out - 45).max() < 0.8 * 8


def test_a_high_gain_gets_steps_whose_kick_fits_the_guard():
    plant = Plant.first_order(2, 40, 0.3)
    run = drive("setpoint", plant, room_for(plant, settings=Settings(25, 3)), noise=0.005)
    assert run.notes["step"] < 0.15
    assert 2 < abs(run.recording.out - 45).max() < 0.8 * 8


@pytest.mark.parametrize("actual", [Settings(0.1, 0.25), Settings(0.8, 15)], ids=["reset", "gain"])
def test_a_controller_that_is_livelier_than_its_profile_stays_inside_and_is_named(actual):
    room = room_for(USUAL, settings=Settings(0.1, 15))
    run = drive("setpoint", USUAL, room, actual=actual)
    with pytest.raises(Refusal, match="profile"):
        conclude("setpoint", [room], run.recording, run.notes)


def test_a_stuck_valve_is_given_up_before_the_output_winds_to_the_guard():
    with pytest.raises(Refusal, match="did not answer the setpoint"):
        drive("setpoint", Plant([1e-9], [1, 1]), room_for(USUAL, settings=Settings(0.5, 1)))


def test_an_output_that_noise_shakes_through_its_room_is_refused():
    plant = Plant.first_order(2, 40, 0.3)
    with pytest.raises(Refusal, match="noise alone"):
        drive("setpoint", plant, room_for(plant, settings=Settings(12, 3)), noise=0.12)
