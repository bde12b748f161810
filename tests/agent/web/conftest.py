import pytest


@pytest.fixture(autouse=True)
def _quick_hashes(monkeypatch):
    monkeypatch.setattr("loopwright.agent.access.passwords.COST", (16, 8, 1))
