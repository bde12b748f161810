"""Stored data keeps opening. Each format-N folder is as a release wrote it: never edit one.

It holds a site file, and a journal in which TIC101 was tested, retuned, rolled back, given a
second proposal, and then left in manual by a crash in a second test.
"""

import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from loopwright.agent.journal import Held, Journal, Work
from loopwright.agent.journal.database import FORMAT_VERSION
from loopwright.tuning.errors import InputError
from support.desk import Desk
from support.rig import NAME, Rig

KEPT = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_released_journal_opens_whole(version, tmp_path, monkeypatch, capsys):
    kept = KEPT / f"format-{version}"
    desk = Desk(tmp_path, monkeypatch, capsys, (kept / "site.toml").read_text(encoding="utf-8"))
    shutil.copytree(kept / "state", tmp_path / "state")
    events = desk("history --writes --json").json["events"]
    assert [(one["kind"], one["by"]) for one in events if "role" not in one["details"]] == [
        ("test authorised", "operator"), ("test ended", ""), ("proposed", "operator"),
        ("approved", "engineer"), ("probation", ""), ("kept", ""),
        ("rollback asked", "engineer"), ("rolled back", "engineer"),
        ("proposed", "engineer"), ("test authorised", "operator"),
    ]  # fmt: skip
    pending, old = desk("proposals --all --json").json["proposals"]
    assert (pending["state"], old["state"]) == ("pending", "rolled back")
    assert desk(f"proposals {old['proposal']}").status == 0
    assert desk(f"report {old['proposal']}").status == 0
    assert desk(f"recordings {old['recording']} --json").json["rows"] > 50
    assert desk("design", str(kept / "model.json")).status == 0

    # The way back and the pending proposal still fit the same site file.
    desk.clock.epoch = events[-1]["time"] + 10
    desk.loop.mode, desk.loop.out = "manual", events[-1]["details"]["value"]
    assert desk("recover").status == 0
    assert (desk.loop.mode, desk.loop.out) == ("auto", pytest.approx(45, abs=0.2))
    assert desk(f"approve {pending['proposal']} --by engineer").status == 0
    assert desk.loop.native == pytest.approx(pending["native"])


def test_a_journal_from_a_later_release_is_refused_and_left_alone(tmp_path):
    Journal(tmp_path).close()
    path = tmp_path / "journal.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    before = path.read_bytes()
    with pytest.raises(InputError, match="Upgrade Loopwright"):
        Journal(tmp_path)
    assert path.read_bytes() == before


def test_a_file_that_is_no_journal_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "journal.sqlite"
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="backup"):
        Journal(tmp_path)
    assert path.read_bytes() == b"not a database" * 100


def test_records_with_numbers_that_json_cannot_hold_still_open(tmp_path):
    rig = Rig(tmp_path)
    odd = {"id": "P-1", "worst_ms": math.inf, "notes": {"step": math.nan}, "fitted": [[math.nan]]}
    proposal = rig.propose().model_copy(update=odd)
    held = {NAME: Held(found={"out": 45.0, "pv": math.nan})}
    with Journal(rig.site.state_dir) as journal:
        journal.add_proposal(proposal)
        journal.save_work(Work(id="W", target=NAME, kind="test", by="", fingerprint="", held=held))
        stored, (work,) = journal.proposal("P-1"), journal.open_work()
    assert stored.worst_ms == math.inf and math.isnan(stored.notes["step"])
    assert work.held[NAME].found["out"] == 45 and math.isnan(work.held[NAME].found["pv"])
