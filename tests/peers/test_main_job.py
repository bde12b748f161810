"""Test, approve and roll back through the installed command, judged by the server's own log."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

COMMAND = Path(sys.executable).with_name("loopwright")
MANUAL, AUTO = 4, 8
FOUND = {"mode": AUTO, "p": 0.25, "i": 4}
GAIN, LAG, DELAY = 1.5, 1.0, 0.4  # the process in both servers


def loopwright(peer, *words):
    command = [COMMAND, *words, "--config", peer.site, "--json"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr + done.stdout
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


def block(peer):
    return {key: peer.changes()[-1][key] for key in FOUND}


def peak_sensitivity(kc, ti):
    s = 1j * np.logspace(-2, 2, 2000)
    loop = kc * (1 + 1 / (ti * s)) * GAIN * np.exp(-DELAY * s) / (LAG * s + 1)
    return np.max(1 / np.abs(1 + loop))


@pytest.mark.parametrize("name", ["node_opcua", "libmodbus_tcp", "libmodbus_rtu"])
def test_a_loop_is_tested_retuned_and_rolled_back(name, request):
    peer = request.getfixturevalue(name)

    result = loopwright(peer, "tune", "TIC101", "--type", "pi", "--authorize", "ops")
    assert [change["mode"] for change in peer.changes()] == [MANUAL, AUTO]
    assert peer.changes()[1]["out"] == pytest.approx(peer.changes()[0]["out"], abs=0.2)
    assert block(peer) == FOUND

    loopwright(peer, "approve", result["proposal"], "--by", "ops")
    kc, ti = result["settings"]["kc"], result["settings"]["ti"]
    assert block(peer) == pytest.approx({"mode": AUTO, "p": kc, "i": ti}, rel=1e-5)
    assert peak_sensitivity(kc, ti) < 1.8
    assert kc / ti > 5 * FOUND["p"] / FOUND["i"]

    loopwright(peer, "rollback", "TIC101", "--by", "ops")
    assert block(peer) == FOUND
