import json
import re
import socket
from pathlib import Path

import pytest

from loopwright.agent.cli.main import main
from support.desk import TEXT, Desk, Done
from support.rig import PLANT
from support.site_text import edited

ROUGH = "--gain 1.5 --lag 20 --delay 8"
NODES = re.sub(
    r"^(\w+) = \{ holding.*", r'\1 = "nsu=urn:plc;s=TIC101.\1"', TEXT, flags=re.MULTILINE
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder with the usual site file, and with real connectors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOOPWRIGHT_DEBUG", "1")
    write_site(TEXT)
    return lambda line: Done(main(line.split()), *capsys.readouterr())


def write_site(text):
    Path("site.toml").write_text(text, encoding="utf-8")


@pytest.mark.parametrize(("scheme", "text"), [("modbus", TEXT), ("opc.tcp", NODES)])
def test_a_rehearsal_opens_no_connection_to_the_sites_address(run, scheme, text):
    with socket.create_server(("127.0.0.1", 0)) as plant:
        address = f"{scheme}://127.0.0.1:{plant.getsockname()[1]}"
        write_site(edited("writable = true", "", edited("modbus://127.0.0.1:5020", address, text)))
        done = run(f"rehearse TIC101 {ROUGH} --type pi --json")
        assert run(f"drill lost-link TIC101 {ROUGH}").status == 0
        plant.setblocking(False)
        with pytest.raises(BlockingIOError):
            plant.accept()

    result = done.json
    assert done.status == 0 and result["rehearsal"] and result["room"] == "enough"
    assert 0.3 < result["settings"]["kc"] < 1.2
    assert "middle of its guard" in result["assumptions"][1]
    (travel,) = result["travel"]
    assert 36 < travel["out"][0] < 45 < travel["out"][1] < 54
    assert 50 < travel["pv"][0] < 80 < travel["pv"][1] < 110
    test = [one for one in result["writes"] if one["stage"] == "test"]
    assert [(one["role"], one["value"]) for one in (test[0], test[-1])] == [
        ("mode", 4),
        ("mode", 8),
    ]
    assert test[-1]["time"] <= result["duration"] < result["max_duration"]
    written = {one["role"]: one["value"] for one in result["writes"][len(test) :]}
    assert written == pytest.approx({role: result["native"][role] for role in "pi"})


def test_a_rehearsals_proposal_can_never_be_approved_on_the_plant(run):
    result = run(f"rehearse TIC101 {ROUGH} --type pi --json").json
    assert run(f"approve {result['proposal']} --by lead").status == 2
    assert run("history --json").json["events"] == []
    write_site(f"state_dir = {json.dumps(result['journal'])}\n{TEXT}")
    assert run(f"approve {result['proposal']} --by lead").status == 3
    assert "changed after proposal" in run("rollback TIC101 --by lead").text


def test_the_twin_starts_from_the_last_check_and_the_last_model(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        desk = Desk(tmp_path, patch, capsys)
        desk("tune TIC101 --authorize ops --type pi")
        desk.loop.sp = 86.0
        desk.wait(3000)
        desk("check")
    writes = len(desk.simulation.writes)
    done = desk(f"rehearse TIC101 --type pi --config {desk.file}")
    assert done.status == 0
    assert "the last one fitted" in done.text and f"PV 86, output {desk.loop.out:.4g}" in done.text
    assert "Kc 0.08, Ti 50 s" in done.text
    headings = [line for line in done.out.splitlines() if re.search(r"\w ─", line)]
    assert headings and all(line.startswith("REHEARSAL") for line in headings)
    assert len(desk.simulation.writes) == writes


def test_a_guard_with_too_little_room_is_reported(run):
    write_site(edited('"10 min"', "30", TEXT))
    Path("model.json").write_text(json.dumps(PLANT.to_dict()), encoding="utf-8")
    done = run("rehearse TIC101 --model model.json --json")
    assert (done.status, done.json["room"], done.json["settings"]) == (3, "not enough", None)
    assert all(one["stage"] == "test" for one in done.json["writes"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "no fitted model"),
        ("--gain 2", "--delay"),
        ("--gain 2 --lag -1 --delay 3", "--lag"),
        ("--gain nan --lag 1 --delay 3", "finite"),
        ("--gain -2 --lag 20 --delay 3", "reverse action"),
        ("--gain 0 --lag 20 --delay 3", "reverse action"),
    ],
)
def test_a_model_that_cannot_be_right_is_bad_input(run, options, cause):
    done = run(f"rehearse TIC101 {options}")
    assert done.status == 2 and cause in done.text
