import asyncio

import pytest

from loopwright.config.loader import load_site
from loopwright.config.schema import Tag
from loopwright.connectors.base import LinkDown, Outcome, Quality
from loopwright.connectors.protocols import make_connector
from support.closing import closing


def connect(peer, **changes):
    site = load_site(peer.site)
    connector = make_connector(site.connections["plc"].model_copy(update=changes), site.state_dir)
    return closing(connector), site.loops["TIC101"].tags


@pytest.mark.parametrize("name", ["libmodbus_tcp", "libmodbus_rtu", "libmodbus_gateway"])
def test_all_four_tables_are_read_and_two_written(name, request):
    peer = request.getfixturevalue(name)
    opened, tags = connect(peer)
    flags, coil = Tag(holding=8, type="uint16"), Tag(coil=11)

    async def scenario():
        async with opened as plc:
            wanted = [tags.pv, tags.sp, tags.i, tags.permit, tags.override, Tag(discrete=9)]
            values = [reading.value for reading in await plc.read(wanted)]
            assert values == [pytest.approx(80, abs=1), 80, 4, 1, 0, 1]
            for tag, value in ((tags.p, 1.25), (tags.i, 2.5), (tags.override, 1), (coil, 1)):
                assert (await plc.write(tag, value)).outcome is Outcome.DONE
            assert [reading.value for reading in await plc.read([flags, coil])] == [0x8009, 1]
            last, beyond = await plc.read([Tag(holding=at, type="int16") for at in (19, 20)])
            assert (last.quality, beyond.quality) == (Quality.GOOD, Quality.MISSING)
            assert (await plc.write(Tag(holding=20, type="int16"), 1)).outcome is Outcome.REFUSED

    asyncio.run(scenario())
    assert (peer.changes()[-1]["p"], peer.changes()[-1]["i"]) == (1.25, 2.5)


@pytest.mark.parametrize("name", ["libmodbus_tcp", "libmodbus_rtu"])
def test_a_write_to_a_stalled_server_is_unknown_and_lands_once(name, request):
    peer = request.getfixturevalue(name)
    opened, tags = connect(peer, timeout=1.0)

    async def scenario():
        async with opened as plc:
            await plc.read([tags.p])
            with peer.stalled():
                assert (await plc.write(tags.p, 0.5)).outcome is Outcome.UNKNOWN
                assert (await plc.write(tags.p, 0.75)).outcome is Outcome.REFUSED
            assert [one.value for one in await plc.read([tags.sp, tags.p])] == [80, 0.5]

    asyncio.run(scenario())
    assert [change["p"] for change in peer.changes()] == [0.5]


def test_a_late_serial_reply_is_not_taken_for_the_next(libmodbus_rtu):
    opened, tags = connect(libmodbus_rtu, timeout=1.0)

    async def scenario():
        async with opened as plc:
            with libmodbus_rtu.stalled():
                with pytest.raises(LinkDown, match="did not answer"):
                    await plc.read([tags.sp])
                next_read = asyncio.create_task(plc.read([tags.p]))
                await asyncio.sleep(0.1)  # its request is out before the late reply comes
            assert (await next_read)[0].value == 0.25
            assert (await plc.read([tags.sp]))[0].value == 80

    asyncio.run(scenario())


def test_a_serial_port_has_one_user(libmodbus_rtu):
    (first, tags), (second, _) = connect(libmodbus_rtu), connect(libmodbus_rtu)

    async def scenario():
        async with first as one, second as other:
            await one.read([tags.pv])
            with pytest.raises(LinkDown, match="nothing else has it open"):
                await other.read([tags.pv])

    asyncio.run(scenario())
