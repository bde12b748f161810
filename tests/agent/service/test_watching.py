"""Polling, history and health."""

import asyncio

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from loopwright.agent.service import checkup, polling
from loopwright.agent.service.history import FORMAT_VERSION, History, thinned
from loopwright.agent.service.polling import LONGEST_RETRY
from loopwright.simulators import Start
from loopwright.tuning.errors import InputError
from loopwright.tuning.evaluate import evaluate
from loopwright.tuning.models import Plant, Settings
from support.area import Area
from support.rig import NAME, PLANT


def figures(service):
    families = text_string_to_metric_families(service.metrics())
    return {one.name: one.value for family in families for one in family.samples}


def test_a_connection_is_read_in_batches_and_nothing_is_written(tmp_path):
    area, reads = Area(tmp_path, {f"L{k}": "plc" for k in range(30)}), []
    area.links["plc"].before = lambda *access: reads.append(access)
    loops = area.idle(20)
    assert len(reads) <= 2 * 23 and not area.simulation.writes
    assert all(abs(one.pv - 80) < 1 and one.mode == "auto" and not one.stale for one in loops)


def test_each_loop_is_saved_with_its_own_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "_DRAWN_AT_ONCE", 2)
    area = Area(tmp_path, dict.fromkeys("ABCDE", "plc"))

    async def script(service):
        await asyncio.sleep(10)
        unsaved = {name: (await service.trend(name)).pv for name in "ABCDE"}
        await service._recorder.save()
        assert len({tuple(pv) for pv in unsaved.values()}) == 5
        for name, pv in unsaved.items():
            assert list(service._recorder.history.read(name, 0, 1e12)[1:, 1]) == list(pv)

    area.serve(script)


def test_on_a_large_site_the_loops_take_turns_at_health_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(checkup, "FEWEST_IN_TURN", 2)
    monkeypatch.setattr(checkup, "LOOPS_A_SECOND", 0)
    area = Area(tmp_path, dict.fromkeys("ABCDE", "plc"))

    async def script(service):
        turns = []
        for _ in range(4):
            before = {one.name: one.health for one in service.loops()}
            await service._checkup.check_in_turn()
            turns.append(
                {one.name for one in service.loops() if one.health is not before[one.name]}
            )
        return turns

    first, *later = area.serve(script)
    assert (first, later) == (set("ABCDE"), [set("AB"), set("CD"), set("EA")])


def test_a_dead_link_is_marked_retried_less_and_less_often_and_leaves_a_gap(tmp_path):
    area, tries = Area(tmp_path), []
    link = area.links["plc"]

    async def script(service):
        link.down_until = area.clock.now() + 100
        link.before = lambda *_: tries.append(area.clock.now())
        await asyncio.sleep(99)
        status = service.status(NAME)
        assert (status.stale, status.problem) == (True, "link down")
        assert np.diff(tries).round().tolist() == [1, 2, 4, 8, 16, 30, 30]
        assert figures(service)["loopwright_connection_up"] == 0
        await asyncio.sleep(LONGEST_RETRY + 5)
        assert not service.status(NAME).stale
        assert figures(service)["loopwright_samples_missed_total"] >= 100
        return await service.trend(NAME)

    assert np.isnan(area.serve(script).pv).sum() == 1


def test_a_failed_sensor_shows_no_value(tmp_path):
    area = Area(tmp_path)
    area.loop.bad_quality = True
    (status,) = area.idle(1)
    assert (status.pv, status.problem) == (None, "bad quality")


def test_trends_outlast_a_restart_but_not_their_retention(tmp_path):
    area = Area(tmp_path, service={"retention": 3600})
    area.idle(100)

    async def samples(service):
        await service.check_health()
        return np.isfinite((await service.trend(NAME, 0.0)).pv).sum()

    assert area.serve(samples) > 100
    area.clock.epoch += 7200
    assert area.serve(samples) < 5


def rows(start, count):
    values = np.random.default_rng(start).normal(size=(count, 4))
    return np.column_stack([start + np.arange(count) / 4, values])


def test_history_gives_back_what_it_was_given_and_drops_the_oldest_when_full(tmp_path):
    history = History(tmp_path / "history.sqlite", 1e9, 300_000)
    history.prepare()
    for first in range(0, 5000, 250):
        history.add([("A", rows(start, 100)) for start in range(first, first + 250, 25)], first)
    kept = history.read("A", 0, 1e9)
    assert 0 < kept[0, 0] < 4000 and np.array_equal(kept[-100:], rows(4975, 100))
    assert history.path.stat().st_size < 350_000


def test_a_damaged_history_is_set_aside_and_a_later_one_is_refused(tmp_path):
    history = History(tmp_path / "history.sqlite", 1e9, 10**6)
    history.path.write_bytes(b"garbage" * 1000)
    history.prepare()
    assert (tmp_path / "history.damaged").read_bytes() == b"garbage" * 1000
    with history._open() as db:
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with pytest.raises(InputError, match="Upgrade"):
        history.prepare()


def test_a_thinned_trend_keeps_its_peaks_and_gaps():
    whole = rows(0, 50_000)
    whole[123, 1], whole[30_000, 3], whole[40_000, 1:] = 99, -99, np.nan
    few = thinned(whole, 200)
    assert len(few) <= 200 and np.isnan(few[:, 1]).any()
    assert (np.nanmax(few[:, 1]), np.nanmin(few[:, 3])) == (99, -99)


def test_loops_are_ranked_and_a_sticky_valve_is_sent_for_repair(tmp_path):
    flow, start = Plant.first_order(1.5, 4, 1), Start(80.0, 45.0, Settings(0.3, 4), 0.05)
    names = dict.fromkeys(("GOOD", "STICKY", "MANUAL", "FROZEN"), "plc")
    area = Area(tmp_path, names, plant=flow, start=start)
    area.loops["STICKY"].stiction, area.loops["STICKY"].load = 2.0, 0.9
    area.loops["MANUAL"].mode = "manual"

    async def script(service):
        await asyncio.sleep(600)
        area.loops["FROZEN"].frozen = True
        await asyncio.sleep(600)
        await service.check_health()
        return {one.name: one for one in service.loops()}

    loops = area.serve(script)
    assert list(loops)[-1] == "GOOD" and loops["GOOD"].problem == "none"
    assert loops["FROZEN"].problem == "frozen sensor"
    assert loops["MANUAL"].health.manual == 1
    assert loops["STICKY"].problem == "sticky valve" and "repair" in loops["STICKY"].advice.lower()


def test_settings_changed_behind_our_back_are_noticed_even_while_we_were_down(tmp_path):
    area = Area(tmp_path)

    async def script(service):
        area.loop.native["p"] *= 2
        await asyncio.sleep(20)
        return service.status(NAME).problem

    assert area.serve(script) == "settings changed"
    area.loop.native["i"] *= 2
    area.idle(20)
    area.idle(20)
    first, second = area.events("settings changed")
    assert first.details["old"][NAME] == pytest.approx(area.found)
    assert second.details["new"][NAME] == pytest.approx(area.loop.native)


@pytest.mark.parametrize("moved", ["out", "sp", "nothing"])
def test_moves_in_the_history_give_a_proposal_with_no_test(moved, tmp_path):
    area = Area(tmp_path)

    async def script(service):
        area.loop.mode = "manual" if moved == "out" else "auto"
        await asyncio.sleep(200)
        for step in (6, -6) if moved != "nothing" else ():
            setattr(area.loop, moved, getattr(area.loop, moved) + step)
            await asyncio.sleep(200 if moved == "out" else 1500)
        area.loop.mode = "auto"
        await asyncio.sleep(2000)
        await service.check_health()
        await service.check_health()
        return service.tuner.journal.proposals()

    proposals = area.serve(script)
    assert not area.simulation.writes
    assert len(proposals) == (moved != "nothing")
    for proposal in proposals:
        assert proposal.state == "pending" and evaluate(PLANT, *proposal.ideal()).ms < 2
