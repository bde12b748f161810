import asyncio

import pytest

from loopwright.config.schema import Tag
from loopwright.connectors.base import LinkDown, Outcome, Quality
from support.modbus_device import Device, held_until

REGISTERS = {at: at for at in range(100)}
both_framings = pytest.mark.parametrize("scheme", ["modbus", "modbus+rtu"])


def word(at, **keys):
    return Tag(holding=at, type="uint16", **keys)


async def held(device, call):
    """Start `call`, and hold its first reply until the event is set."""
    release = asyncio.Event()
    device.faults.append(held_until(release))
    device.asked.clear()
    task = asyncio.create_task(call)
    await device.asked.wait()
    return task, release


@both_framings
def test_a_late_reply_is_never_taken_for_a_later_request(scheme):
    device = Device(REGISTERS, scheme=scheme)

    async def scenario(plc):
        late, release = await held(device, plc.read([word(20)]))
        with pytest.raises(LinkDown, match=r"did not answer within 0\.5 s"):
            await late
        device.asked.clear()
        following = asyncio.create_task(plc.read([word(50)]))
        await device.asked.wait()
        release.set()
        return [(await following)[0].value, (await plc.read([word(60)]))[0].value]

    assert device.run(scenario, timeout=0.5) == [50, 60]


@both_framings
@pytest.mark.parametrize("writing", [False, True])
def test_a_cancelled_request_is_seen_out_before_the_next(scheme, writing):
    device = Device(REGISTERS, scheme=scheme)

    async def scenario(plc):
        await plc.read([word(0)])
        call = plc.write(word(20), 7) if writing else plc.read([word(20)])
        cancelled, release = await held(device, call)
        queued = asyncio.create_task(plc.write(word(30), 7))
        following = asyncio.create_task(plc.read([word(50)]))
        await asyncio.sleep(0)
        cancelled.cancel()
        queued.cancel()
        release.set()
        assert (await following)[0].value == 50
        assert (await plc.write(word(40), 1)).outcome is Outcome.DONE

    device.run(scenario)
    assert [request[2] for request in device.requests] == [0, 20, 50, 40]


def test_urgent_reads_and_writes_go_ahead_of_routine_ones():
    device = Device(REGISTERS)

    async def scenario(plc):
        await plc.read([word(0)])
        routine, release = await held(device, plc.read([word(10), word(20)], urgent=False))
        calls = plc.read([word(30)], urgent=False), plc.read([word(40)]), plc.write(word(50), 1)
        others = asyncio.gather(*calls)
        await asyncio.sleep(0)
        release.set()
        await asyncio.gather(routine, others)

    device.run(scenario)
    assert [request[2] for request in device.requests] == [0, 10, 40, 50, 30, 20]


def test_a_dead_unit_spoils_only_its_own_tags_and_is_soon_left_to_rest():
    device = Device(REGISTERS, scheme="modbus+rtu")
    device.dead_units.add(1)
    tags = [word(5), word(50), word(5, device_id=2)]

    async def scenario(plc):
        for _ in range(6):
            readings = await plc.read(tags, urgent=False)
            assert [one.quality for one in readings] == [Quality.BAD, Quality.BAD, Quality.GOOD]
        with pytest.raises(LinkDown, match="Unit 1"):
            await plc.read(tags[:1])
        assert (await plc.write(tags[0], 1)).outcome is Outcome.REFUSED
        assert (await plc.write(tags[2], 1)).outcome is Outcome.DONE
        assert sum(request[0] == 1 for request in device.requests) == 2
        device.dead_units.clear()
        await asyncio.sleep(1.0)  # its rest
        assert (await plc.read(tags))[1].value == 50

    device.run(scenario, timeout=0.5)


def test_after_a_lost_link_writes_are_refused_until_a_read_connects():
    device = Device(REGISTERS)

    async def scenario(plc):
        await plc.read([word(0)])
        writing, release = await held(device, plc.write(word(1), 9))
        device.hang_up()
        assert (await writing).outcome is Outcome.UNKNOWN
        release.set()
        assert (await plc.write(word(1), 8)).outcome is Outcome.REFUSED
        assert (await plc.read([word(1)]))[0].value == 9

    device.run(scenario)


def test_a_queue_of_reads_does_not_wait_out_a_silent_device_one_by_one():
    device = Device(REGISTERS)
    device.dead_units.add(1)

    async def scenario(plc):
        reads = [plc.read([word(at)]) for at in range(20)]
        return await asyncio.gather(*reads, return_exceptions=True)

    assert all(isinstance(result, LinkDown) for result in device.run(scenario, timeout=0.2))
    assert len(device.requests) <= 2
