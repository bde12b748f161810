"""Accounts, the queue at a terminal, and starting the service."""

import json
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from support.desk import TEXT, Desk

COMMAND = Path(sys.executable).with_name("loopwright")


def test_accounts_are_added_listed_and_removed_and_no_token_is_kept(desk):
    assert desk("user list --json").json == {"accounts": []}
    token = desk("user add ops --role operator --json").json["token"]
    assert desk("user add OPS --role engineer").status == 2
    assert desk("user list --json").json == {"accounts": [{"name": "ops", "role": "operator"}]}
    assert not any(token.encode() in file.read_bytes() for file in Path("state").glob("journal*"))
    assert desk("user remove ops").status == 0
    assert desk("user remove ops").status == 2


def test_a_separate_approver_needs_their_own_token(tmp_path, monkeypatch, capsys):
    desk = Desk(tmp_path, monkeypatch, capsys, f"{TEXT}\n[service]\nseparate_approver = true\n")
    roles = {"ops": "engineer", "lead": "operator", "guest": "viewer"}
    tokens = {
        k: desk(f"user add {k} --role {role} --json").json["token"] for k, role in roles.items()
    }
    monkeypatch.setenv("LOOPWRIGHT_TOKEN", tokens["ops"])
    id = desk.propose()
    for name, token in (
        ("ops", tokens["ops"]),
        ("lead", tokens["ops"]),
        ("lead", ""),
        ("lead", "wrong"),
        ("guest", tokens["guest"]),
    ):
        monkeypatch.setenv("LOOPWRIGHT_TOKEN", token)
        assert desk(f"approve {id} --by {name}").status == 3
    assert not desk.simulation.writes
    monkeypatch.setenv("LOOPWRIGHT_TOKEN", tokens["lead"])
    assert desk(f"approve {id} --by lead").status == 0
    assert desk.loop.native != desk.found


def test_the_console_goes_through_the_queue(desk):
    id = desk.propose()
    assert id in desk.at_terminal("console", "nothing", "").text
    assert not desk.simulation.writes
    assert desk.at_terminal("console", "tic101", "a", "lead").status == 0
    assert desk.loop.native != desk.found


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--listen 0.0.0.0:0", "TLS"),
        ("--listen 8080", "HOST:PORT"),
        ("--tls-cert missing.pem", "PEM"),
        ("--proxy nginx", "IP address"),
    ],
)
def test_the_service_does_not_start_unprotected(desk, options, cause):
    done = desk(f"serve {options}")
    assert done.status == 2
    assert cause in done.err


def test_the_web_demo_serves_a_plant_until_it_is_stopped(tmp_path):
    words = [COMMAND, "demo", "distillation", "--web", "--protocol", "modbus", "--json"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = json.loads("".join(demo.stdout.readline() for _ in range(5)))
            with httpx.Client(base_url=said["url"], trust_env=False, timeout=60) as client:
                assert client.get("/api/loops").status_code == 401
                reply = client.get(
                    "/api/loops", headers={"Authorization": f"Bearer {said['token']}"}
                )
        finally:
            demo.terminate()
    assert (len(reply.json()["loops"]), demo.returncode) == (2, 0)
    assert not list(tmp_path.iterdir())
