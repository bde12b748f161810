import asyncio
import struct
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from urllib.parse import urlsplit

import pytest

from loopwright.config.loader import parse_site
from loopwright.connectors.base import Quality
from loopwright.connectors.protocols import make_connector
from loopwright.simulators import bundled, serve
from loopwright.simulators.servers.pace import Pace
from loopwright.tuning.errors import InputError

MODBUS, OPCUA = "modbus://127.0.0.1:0", "opc.tcp://127.0.0.1:0"


@pytest.mark.parametrize("url", [MODBUS, OPCUA])
def test_the_connectors_drive_a_served_plant(tmp_path, url):
    scenario = bundled("engine", url)
    simulation = scenario.simulation(parse_site(scenario.site_text, tmp_path))
    power = simulation.loops["TPR"]

    async def main():
        async with serve(simulation, url, 50) as real:
            site = parse_site(scenario.served_at(real).site_text, tmp_path)
            link, tags = site.connections["plc"], site.loops["TPR"].tags
            client = make_connector(link, tmp_path)
            power.mode, power.pv_offset, power.noise = "manual", 0, 0
            simulation.loops["SM"].mode, simulation.loops["SM"].out = "manual", 20
            power.out, power.drift, since = 2000, 0.01, simulation.now
            clock = None
            while clock is None or clock.value < since + 10:
                clock, pv = await client.read([link.clock, tags.pv])
            assert pv.value == pytest.approx(20 + 0.01 * (clock.value - since), abs=6e-4)

            every = [point.tag for point in simulation.points]
            assert all(one.quality is Quality.GOOD for one in await client.read(every))
            assert (await client.write(tags.out, 2050.5)).outcome == "done"
            assert (await client.write(tags.pv, 1)).outcome == "refused"
            assert (await client.write(tags.mode, 7)).outcome == "refused"
            assert power.out == 2050.5
            assert simulation.writes[0].time >= clock.value
            power.bad_quality = True
            assert (await client.read([tags.pv]))[0].quality is Quality.BAD
            await client.close()

    asyncio.run(main())


def test_opcua_is_browsable_and_strict(rig):
    from asyncua import Client, ua

    roles = ("pv", "sp", "out", "mode", "p", "i", "d", "heartbeat")
    tags = {role: f'ns=3;s="DB 1".{role}' for role in roles} | {"d": "nsu=urn:plc;i=7"}
    r = rig(tags=tags, link={"url": "opc.tcp://127.0.0.1:4840", "security": "none"})
    float32 = ua.Variant(2.0, ua.VariantType.Float)

    class Changes(asyncio.Queue):
        def datachange_notification(self, node, value, data):
            self.put_nowait(value)

    async def main():
        async with serve(r.simulation, OPCUA) as url, Client(url) as client:
            block = (await client.nodes.objects.get_children())[-1]
            names = [(await node.read_browse_name()).Name for node in await block.get_children()]
            assert names == [role.upper() for role in roles]
            gain = client.get_node(tags["p"])
            with pytest.raises(ua.uaerrors.BadTypeMismatch):
                await gain.write_value(ua.DataValue(ua.Variant(2.0, ua.VariantType.Double)))
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await gain.write_value(ua.DataValue(float32, SourceTimestamp=datetime.now(UTC)))
            assert r.loop.native["p"] == 1
            changes = Changes()
            await (await client.create_subscription(10, changes)).subscribe_data_change(gain)
            await gain.write_value(ua.DataValue(float32))
            async with asyncio.timeout(30):
                while await changes.get() != 2:
                    pass

    asyncio.run(main())


@asynccontextmanager
async def raw_modbus(simulation):
    async with serve(simulation, MODBUS) as url:
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)

        async def ask(request, unit=1):
            pdu = bytes.fromhex(request)
            writer.write(struct.pack(">HHHB", 9, 0, len(pdu) + 1, unit) + pdu)
            size = struct.unpack(">HHHB", await reader.readexactly(7))[2]
            return (await reader.readexactly(size - 1)).hex(" ")

        yield ask
    assert await reader.read() == b""
    writer.close()


def test_modbus_on_the_wire(rig):
    tags = {
        "request_manual": {"holding": 100, "bit": 1},
        "request_auto": {"holding": 100, "bit": 2},
        "permit": {"holding": 100, "bit": 15},
        "pv": {"input": 5, "type": "int16", "scale": 0.1},
        "i": {"holding": 101, "type": "uint16"},
    }
    r = rig(tags=tags, roles=["i_enable"], link={"word_order": "little"})

    async def main():
        async with raw_modbus(r.simulation) as ask:
            assert await ask("04 0005 0001") == "04 02 03 20"
            assert await ask("03 0002 0002") == "03 04 00 00 42 a0"
            assert await ask("06 0064 8002") == "06 00 64 80 02"
            assert r.loop.mode == "manual"
            assert await ask("16 0064 fffb 0004") == "16 00 64 ff fb 00 04"
            assert r.loop.mode == "auto"
            assert await ask("06 0065 0009") == "06 00 65 00 09"
            assert await ask("03 0064 0002") == "03 04 80 00 00 09"
            assert await ask("05 0008 0000") == "05 00 08 00 00"
            assert await ask("01 0008 0001") == "01 01 00"
            assert await ask("0f 0008 0001 01 01") == "0f 00 08 00 01"
            assert await ask("01 0008 0001") == "01 01 01"
            r.loop.bad_quality = True
            assert await ask("04 0005 0001") == "04 02 80 00"
            assert await ask("06 0002 0000") == "86 02"  # half of a float
            assert await ask("03 0064 0003") == "83 02"
            assert await ask("03 0000 007e") == "83 03"
            assert await ask("10 0002") == "90 03"
            assert await ask("2b") == "ab 01"
            assert await ask("03 0002 0002", unit=2) == "83 0b"

    asyncio.run(main())


def test_the_clock_follows_real_time_but_does_not_jump_after_a_stall(rig):
    simulation, times = rig().simulation, iter([5.0, 5.01, 5.03, 65.0, 65.01])
    pace, seen = Pace(simulation, 4, lambda: next(times)), []
    for _ in range(5):
        pace.catch_up()
        seen.append(simulation.now)
    assert seen == pytest.approx([0, 0.04, 0.12, 0.32, 0.36])


def test_only_a_free_loopback_port_of_the_right_protocol_is_served(rig):
    simulation = rig().simulation

    async def main():
        async with serve(simulation, MODBUS) as taken:
            wrong = {taken: "in use", OPCUA: "other protocol", "modbus://127.0.0.1:x": "only"}
            for url, reason in (wrong | {"modbus://:0": "this computer only"}).items():
                with pytest.raises(InputError, match=reason):
                    async with serve(simulation, url):
                        pass

    asyncio.run(main())
