"""`fit`, `design` and `diagnose`, from a file to an answer."""

import json
from pathlib import Path

import numpy as np
import pytest

from loopwright.simulators.plants.published import WOOD_BERRY
from loopwright.tuning.evaluate import evaluate
from loopwright.tuning.models import Plant, Settings
from support.records import apart, doublet, write_trend

HEATER = Plant.first_order(1.5, 20.0, 6.4)


@pytest.fixture(autouse=True)
def _files(desk):
    write_trend("trend.csv", *doublet(HEATER, 1.0, noise=0.01))
    write_trend("still.csv", np.arange(99), np.full(99, 50), np.full(99, 80))
    Path("heater.json").write_text(json.dumps(HEATER.to_dict()))
    Path("broken.json").write_text('{"num": [1], "den": ')


def test_a_fit_becomes_settings_that_suit_the_true_plant(desk):
    fitted = desk("fit trend.csv --pv-span 200 --json")
    assert apart(Plant.from_dict(fitted.json["plant"]), HEATER, 100) < 0.03
    assert fitted.json["gain_percent"]["value"] == pytest.approx(0.75, rel=0.03)
    assert [step["size"] for step in fitted.json["steps"]] == [5, -10, 5]
    # As PowerShell 5 saves redirected output.
    Path("model.json").write_text(fitted.out, encoding="utf-16")
    settings = Settings.from_dict(desk("design model.json --ms 1.4 --json").json["settings"])
    assert evaluate(HEATER, settings).ms == pytest.approx(1.4, abs=0.06)


def test_a_fit_can_be_steered(desk):
    found = desk("fit trend.csv --structure lags --order 2 --fix delay=3 --include :170 --json")
    assert (found.json["structure"], found.json["order"]) == ("lags", 2)
    assert found.json["plant"]["delay"] == 3


def test_a_named_rule_gives_its_textbook_settings_and_is_flagged_if_fragile(desk):
    found = desk("design heater.json --rule lambda --type pi --lambda 30 --json").json
    assert found["settings"]["kc"] == pytest.approx(20 / 1.5 / 36.4)
    assert found["settings"]["ti"] == pytest.approx(20)
    assert "above the limit" in desk("design heater.json --rule cohen-coon --type pid").text


def test_the_front_gives_the_best_within_upper_limits(desk):
    line = "design heater.json --type pi --minimise setpoint_iae --limit ms=1.3 --json"
    assert 1.2 < desk(line).json["evaluation"]["ms"] <= 1.3


def test_several_operating_points_give_one_robust_setting_and_a_schedule(desk):
    Path("hot.json").write_text(json.dumps(HEATER.scaled(2.5).to_dict()))
    found = desk("design heater.json hot.json --at 40 --at 90 --type pi --json").json
    assert evaluate(HEATER.scaled(2.5), Settings.from_dict(found["settings"])).ms <= 1.601
    assert "schedule" in found


def test_a_matrix_gives_settings_for_each_loop(desk):
    Path("column.json").write_text(json.dumps([[p.to_dict() for p in row] for row in WOOD_BERRY]))
    found = desk("design column.json --rule blt --json").json["settings"]
    assert [one["kc"] for one in found] == pytest.approx([0.375, -0.075], rel=0.03)


def test_a_cycle_is_diagnosed(desk):
    t = np.arange(1500.0)
    write_trend("cycle.csv", t, 50 - np.sin(t / 10 - 1), 80 + np.sin(t / 10))
    found = desk("diagnose cycle.csv --json").json
    assert found["oscillating"]
    assert found["period"] == pytest.approx(20 * np.pi, rel=0.03)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit trend.csv --output Flow", "Flow"),
        ("fit still.csv", "move"),
        ("fit trend.csv --fix delay", "delay=12"),
        ("fit trend.csv --include soon", "120:900"),
        ("fit trend.csv --structure cubic", "first-order"),
        ("fit trend.csv --report trend.csv", "not a report"),
        ("design broken.json", "broken.json"),
        ("design trend.csv", "trend.csv"),
        ("design heater.json --rule lamda", "lambda"),
        ("design heater.json --ms 0.5", "above 1"),
        ("design heater.json --settings fast", "fast"),
        ("diagnose trend.csv --mode Auto", "Auto"),
    ],
)
def test_bad_input_gets_its_cause_and_status_2_and_harms_no_file(desk, line, cause):
    before = Path("trend.csv").read_bytes()
    done = desk(line)
    assert (done.status, done.out) == (2, "")
    assert cause in done.err
    assert Path("trend.csv").read_bytes() == before
