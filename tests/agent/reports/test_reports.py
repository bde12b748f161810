"""Reports, as a browser shows them with no network."""

import json
import re
from pathlib import Path

import pytest

from loopwright.simulators.plants.published import WOOD_BERRY
from loopwright.tuning.models import Plant
from support.chromium import chromium_page
from support.desk import TEXT, Desk
from support.records import coloured, doublet, write_trend
from support.site_text import added

MARKUP = "</script><img src=x onerror=alert(1)><b>x</b>"
HEATER = Plant.first_order(1.5, 20.0, 6.4)


@pytest.fixture
def desk(tmp_path, monkeypatch, capsys):
    text = added("TIC101", f"description = {json.dumps(MARKUP)}", TEXT)
    return Desk(tmp_path, monkeypatch, capsys, text)


def headings(file):
    return re.findall("<h2>(.*?)</h2>", Path(file).read_text(encoding="utf-8"))


def test_a_proposals_report_leads_with_the_change_in_the_controllers_units(desk):
    tuned = desk("tune TIC101 --authorize ops --type pi --json").json
    file = desk(f"report {tuned['proposal']} --json").json["report"]
    assert headings(file) == [
        "Decision", "Recording and model", "Candidates", "Responses", "Robustness", "Tuning maps",
        "Pareto front",
    ]  # fmt: skip
    decision = Path(file).read_text(encoding="utf-8").split("<h2>")[1]
    numbers = [float(text) for text in re.findall(r">(\d+\.?\d*)<", decision)]
    for value in (desk.found["p"], desk.found["i"], tuned["native"]["p"], tuned["native"]["i"]):
        assert pytest.approx(value, rel=1e-3) in numbers
    assert "Ti (min)" in decision


def test_every_picture_is_drawn_offline_and_users_text_stays_text(desk):
    write_trend("trend.csv", *doublet(HEATER, 1.0), header=f"Time,OP,{MARKUP}")
    assert desk("fit trend.csv --input 2 --output 3 --report fit.html").status == 0
    assert desk(f"report {desk.propose()} --report proposal.html").status == 0
    with chromium_page() as page:
        for file in ("fit.html", "proposal.html"):
            page.goto(Path(file).resolve().as_uri())
            page.wait_for_selector("body.drawn")
            assert page.locator(".plot:has(.main-svg)").count() == page.locator(".plot").count() > 5
            assert MARKUP in page.locator("body").inner_text()
            assert not page.locator("img").count()


def test_a_record_that_supports_no_model_gets_a_report_with_no_settings(desk):
    t, u, _ = doublet(HEATER, 1.0)
    write_trend("dead.csv", t, u, 80 + coloured(len(t), 0, 0))
    assert desk("fit dead.csv --report dead.html").status == 0
    assert headings("dead.html") == ["Decision", "Recording and model"]
    assert "No settings are proposed" in Path("dead.html").read_text(encoding="utf-8")


def test_a_groups_report_shows_its_interaction(desk):
    Path("column.json").write_text(json.dumps([[p.to_dict() for p in row] for row in WOOD_BERRY]))
    assert desk("design column.json --type pi --report column.html").status == 0
    assert {"Interaction", "Decoupled designs", "Tuning maps"} < {*headings("column.html")}
