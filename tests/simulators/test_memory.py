import asyncio

import pytest

from loopwright.agent.clock import VirtualClock
from loopwright.connectors.base import LinkDown
from loopwright.simulators import Fault, MemoryConnector


@pytest.fixture
def linked(rig):
    r, clock = rig(), VirtualClock()
    return r, clock, MemoryConnector(r.simulation, clock.now)


@pytest.mark.parametrize(
    ("fault", "outcome", "at_once", "in_the_end"),
    [
        (None, "done", 2, 2),
        (Fault("link"), "refused", 1, 1),
        (Fault("refused"), "refused", 1, 1),
        (Fault("lost"), "unknown", 1, 1),
        (Fault("applied"), "unknown", 2, 2),
        (Fault("late", 3), "unknown", 1, 2),
        (Fault("dropped"), "done", 1, 1),
        (Fault("clamped", limits=(0, 1.5)), "done", 1.5, 1.5),
        (Fault("clamped"), "done", 1.8, 1.8),
        (Fault("stall", 3), "done", 2, 2),
    ],
)
def test_each_fault_of_a_write(linked, fault, outcome, at_once, in_the_end):
    r, clock, link = linked
    link.before = lambda *_: fault
    assert clock.run(link.write(r.tags["p"], 2)).outcome == outcome
    assert r.read("p") == pytest.approx(at_once)
    r.wait(10)
    assert r.read("p") == pytest.approx(in_the_end)
    if fault and fault.seconds:
        assert [write.time for write in r.simulation.writes] == [3]


def test_a_link_stays_down_for_its_time_while_the_plant_runs_on(linked):
    r, clock, link = linked
    faults = [Fault("link", 5)]
    link.before = lambda *_: faults.pop() if faults else None
    r.loop.drift, r.loop.mode, link.latency = 1, "manual", 0.5

    async def main():
        for _ in range(2):
            with pytest.raises(LinkDown):
                await link.read([r.tags["pv"]])
        assert (await link.write(r.tags["p"], 2)).outcome == "refused"
        await asyncio.sleep(4)
        return await link.read([r.tags["pv"]])

    assert clock.run(main())[0].value == pytest.approx(86)


def test_an_exception_from_the_hook_passes_through(linked):
    r, clock, link = linked

    def kill(*access):
        raise KeyError(access)

    link.before = kill
    with pytest.raises(KeyError, match="write"):
        clock.run(link.write(r.tags["p"], 2))
    assert not r.simulation.writes
