import asyncio
import re
from pathlib import Path

import pytest

from loopwright.agent.service.status import LoopStatus
from loopwright.tuning.evaluate import evaluate
from support.area import Area, given_proposal, until
from support.rig import NAME, PLANT
from support.visitors import visit

LOOP = f"/api/loops/{NAME}"


@pytest.fixture
def area(tmp_path):
    return Area(tmp_path)


def test_a_program_tests_approves_and_rolls_back_once(area):
    async def script(service, visitors):
        client = visitors.program("operator")
        assert "manual" in " ".join((await client.get(f"{LOOP}/briefing")).json()["lines"])
        assert (await client.post(f"{LOOP}/test", json={"type": "pi"})).status_code == 202
        assert (await client.post(f"{LOOP}/test")).status_code == 409
        await until(lambda: not service.activity(NAME))
        id = (await client.get(f"{LOOP}/work")).json()["outcome"]["proposal"]
        (listed,) = (await client.get("/api/proposals")).json()["proposals"]
        assert listed["proposal"] == id == (await client.get(LOOP)).json()["proposal"]

        for action, native in (("approve", listed["native"]), ("rollback", area.found)):
            twice = (client.post(f"/api/proposals/{id}/{action}") for _ in range(2))
            assert sorted(one.status_code for one in await asyncio.gather(*twice)) == [200, 409]
            assert area.loop.native == pytest.approx(native)
        events = (await client.get("/api/history", params={"name": NAME})).json()["events"]
        assert [one["by"] for one in events if one["kind"] == "approved"] == ["operator"]

    visit(area, script)
    assert len(area.written("p")) == 2


def test_a_preview_stores_nothing_and_a_revision_replaces_the_proposal(area):
    async def script(service, visitors):
        id, client = await given_proposal(service), visitors.program("engineer")
        path = f"/api/proposals/{id}"
        first = (await client.get(path)).json()
        preview = (await client.get(f"{path}/preview", params={"ms": 1.25, "type": "pi"})).json()
        assert preview["evaluation"]["ms"] <= 1.25 < first["evaluation"]["ms"]
        assert service.tuner.journal.pending() == {NAME: id}
        unstable = await client.post(f"{path}/revise", json={"settings": [{"kc": 50, "ti": 1}]})
        assert unstable.status_code == 409
        new = (await client.post(f"{path}/revise", json={"ms": 1.25, "type": "pi"})).json()
        assert (await client.post(f"{path}/approve")).status_code == 409
        path = f"/api/proposals/{new['proposal']}"
        assert (await client.get(path)).json()["native"] == preview["native"]
        await client.post(f"{path}/reject", json={"reason": "Too slow."})
        assert (await client.get(path)).json()["verdict"] == "Too slow."

    visit(area, script)
    assert not area.simulation.writes


def test_a_model_from_history_can_be_set_by_hand_but_not_wishfully(area):
    async def script(service, visitors):
        client, start = visitors.program("engineer"), area.clock.wall()
        area.loop.mode = "manual"
        for out in (45, 51, 45):
            area.loop.out = out
            await asyncio.sleep(120)
        asked, path = {"start": start, "end": area.clock.wall()}, f"/api/models/{NAME}"
        best = (await client.get(path, params=asked)).json()
        assert best["parameters"]["gain"]["value"] == pytest.approx(1.5, rel=0.05)
        wishful = asked | {"gain": 1.0, "lag": 20, "delay": 5}
        assert (await client.get(path, params=wishful)).json()["rmse"] > 3 * best["rmse"]
        made = (await client.post(f"{path}/propose", json=wishful)).json()
        return service.tuner.journal.proposal(made["proposal"])

    proposal = visit(area, script)
    assert proposal.experiment == "model set by hand"
    assert evaluate(PLANT, *proposal.ideal()).ms <= 2.05


def test_a_site_can_want_somebody_else_to_approve(tmp_path):
    async def script(service, visitors):
        path = f"/api/proposals/{await given_proposal(service, by='Operator')}/approve"
        own = await visitors.program("operator").post(path, json={"by": "somebody else"})
        assert own.status_code == 409 and not area.simulation.writes
        assert (await visitors.program("engineer").post(path)).status_code == 200

    visit(area := Area(tmp_path, service={"separate_approver": True}), script)


@pytest.mark.parametrize(
    ("method", "path", "body", "code", "cause"),
    [
        ("GET", "/api/loops/TIC10", None, 404, "TIC101"),
        ("GET", f"{LOOP}/trend?start=9&end=1", None, 400, "range"),
        ("GET", f"/api/models/{NAME}?start=1&end=2", None, 400, "0 samples"),
        ("POST", "/api/proposals/P-0/approve", None, 404, "no proposal"),
        ("POST", f"{LOOP}/test", b"{", 400, "not JSON"),
        ("POST", f"{LOOP}/test", b'{"experimnt": "relay"}', 400, "experimnt"),
        ("POST", f"{LOOP}/test", b'{"experiment": "kick"}', 400, "relay"),
        ("POST", f"{LOOP}/test", b'{"ms": NaN}', 400, "ms"),
        ("POST", "/api/drills", b'{"drill": "fire"}', 400, "lost-link"),
    ],
)
def test_a_bad_request_is_told_its_cause(area, method, path, body, code, cause):
    async def script(service, visitors):
        return await visitors.program("engineer").request(method, path, content=body)

    reply = visit(area, script)
    assert reply.status_code == code and cause in reply.json()["error"]
    assert not area.simulation.writes


def test_the_manual_lists_every_route_and_metric(area):
    async def script(service, visitors):
        client = visitors.program("viewer")
        return (await client.get("/api/openapi.json")).json(), (await client.get("/metrics")).text

    description, metrics = visit(area, script)
    page = (Path(__file__).parents[3] / "docs" / "reference/http-api.md").read_text(
        encoding="utf-8"
    )
    routes = {f"{m.upper()} {path}" for path, ms in description["paths"].items() for m in ms}
    assert set(re.findall(r"^\| `([A-Z]+ [^`]+)`", page, re.MULTILINE)) == routes
    names = set(re.findall(r"^# HELP loopwright_(\w+)", metrics, re.MULTILINE))
    assert {name for name in names if f"`{name}`" not in page} == set() and names


def test_a_page_works_out_only_the_loops_that_it_shows(tmp_path, monkeypatch):
    area, made = Area(tmp_path, {f"L{k}": f"plc{k // 20}" for k in range(30)}), []

    def counted(**fields):
        made.append(fields["name"])
        return LoopStatus(**fields)

    async def script(service, visitors):
        client = visitors.program("viewer")
        monkeypatch.setattr("loopwright.agent.service.board.LoopStatus", counted)
        for path in ("/?q=L29", "/banner", "/loops/L3"):
            assert re.search(r"30 loops,\s+0 stale", (await client.get(path)).text)
        await client.get("/metrics")
        assert made == ["L29", "L3"]

        area.loops["L7"].bad_quality = True
        await asyncio.sleep(2)
        monkeypatch.setattr("loopwright.agent.web.api.loops._AT_ONCE", 7)
        listed = [one["name"] for one in (await client.get("/api/loops")).json()["loops"]]
        assert listed == [one.name for one in service.loops()]
        assert listed[:3] == ["L7", "L0", "L1"]

    visit(area, script)
