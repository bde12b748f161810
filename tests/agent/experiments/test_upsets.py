"""The whole agent on the scorecard's plants, with a load that arrives in mid-test."""

import pytest
from scorecard import Case, Trial, by_agent


@pytest.mark.parametrize("experiment", ["bump", "relay"])
def test_a_level_that_a_load_carries_away_goes_back_to_its_controller_in_time(experiment, tmp_path):
    trial = Trial(Case("P6 L=0.05", experiment, "upset", seed=1), tmp_path)
    score = trial.score("", *by_agent(trial, experiment))
    assert 0.5 < score.pv < 1
    assert trial.loop.mode == "auto"
