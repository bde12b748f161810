import asyncio
import json

import pytest

from loopwright.agent.cli.main import main
from loopwright.config.loader import parse_site
from loopwright.simulators import bundled, serve


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def against_tanks(address, folder, capsys, *commands):
    """Each command's output, with URL standing for a served plant, which must see no write."""
    scenario = bundled("tanks", address)
    simulation = scenario.simulation(parse_site(scenario.site_text, folder), seed=1)

    async def run():
        outputs = []
        async with serve(simulation, address, 1) as url:
            for command in commands:
                assert await asyncio.to_thread(main, command.replace("URL", url).split()) == 0
                outputs.append(capsys.readouterr().out)
        return outputs

    outputs = asyncio.run(run())
    assert not simulation.writes
    return outputs


def test_browse_and_init_find_the_simulators_blocks(tmp_path, capsys):
    listed, made = against_tanks(
        "opc.tcp://127.0.0.1:0",
        tmp_path,
        capsys,
        "browse URL --security none --match lic103.sp",
        "init URL --security none --json",
    )
    assert listed.splitlines()[1].split()[:2] == ["LIC103.SP", "80"]
    assert json.loads(made)["loops"] == ["LIC101", "LIC102", "LIC103"]
    text = (tmp_path / "site.toml").read_text(encoding="utf-8")
    for line in ("s={name}.PV", "writable = false", 'max_step = "?"', 'speed = "?"'):
        assert line in text
    assert main(["check"]) == 2
    assert "templates.pid.guard.max_step: is still to be filled in" in capsys.readouterr().err


def test_browse_decodes_registers_each_plausible_way(tmp_path, capsys):
    command = "browse URL --first 6 --count 2"
    text, data = against_tanks(
        "modbus://127.0.0.1:0", tmp_path, capsys, command, command + " --json"
    )
    assert "40007" in text
    assert "120 float32, word_order big" in " ".join(text.split())
    readings = json.loads(data)["registers"][0]["decodings"]
    assert any(one["value"] == 120 and one["tag"]["type"] == "float32" for one in readings)


def test_init_reads_a_workbook(tmp_path, capsys):
    from openpyxl import Workbook

    book = Workbook()
    for row in (["Boiler house"], [], ["Loop", "Service", "Max step"], ["TIC1", "[red]=1", 2.5]):
        book.active.append(row)
    book.save(tmp_path / "loops.xlsx")
    assert main(["init", "--loops", "loops.xlsx"]) == 0
    text = (tmp_path / "site.toml").read_text(encoding="utf-8")
    assert 'description = "[red]=1"' in text
    assert "max_step = 2.5" in text


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("browse plc", "URL: give opc.tcp://"),
        ("browse modbus://127.0.0.1:1 --device-id 300", "--device-id: must be at most 255"),
        ("init --loops absent.csv", "absent.csv"),
        ("init --config absent/site.toml", "no folder"),
    ],
)
def test_bad_usage_is_one_message(command, words, tmp_path, capsys):
    assert main(command.split()) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
