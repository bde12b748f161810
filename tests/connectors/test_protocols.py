import asyncio
import socket
import subprocess
import sys

import pytest
from pydantic import ValidationError

from loopwright.config.schema import Connection, Tag
from loopwright.connectors.base import LinkDown
from loopwright.connectors.common import Plans
from loopwright.connectors.protocols import make_connector
from support.closing import closing


def read(url, state_dir, **keys):
    async def scenario():
        async with closing(make_connector(Connection(url=url, **keys), state_dir)) as plc:
            await plc.read([Tag(holding=0, type="int16")])

    asyncio.run(scenario())


@pytest.mark.parametrize("scheme", ["opc.tcp", "modbus", "modbus+rtu"])
@pytest.mark.parametrize(("listens", "cause"), [(False, "refused"), (True, "answer")])
def test_a_closed_or_silent_port_gets_a_clear_message(scheme, listens, cause, tmp_path, caplog):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        url = f"{scheme}://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(LinkDown, match=f"{cause}.*Check") as error:
            read(url, tmp_path, timeout=0.2 if listens else 10)
    assert url in str(error.value)
    assert not caplog.records


def test_a_serial_port_that_is_not_there_is_named(tmp_path):
    with pytest.raises(LinkDown, match=r"Cannot open serial://.*absent.*Check the port"):
        read(f"serial://{tmp_path / 'absent'}", tmp_path)


def test_making_a_connector_touches_nothing(tmp_path):
    make_connector(Connection(url="opc.tcp://127.0.0.1:4840"), tmp_path / "state")
    assert not list(tmp_path.iterdir())


def test_a_library_is_loaded_only_for_its_protocol():
    script = """
import sys
from loopwright.config.schema import Connection
from loopwright.connectors.protocols import make_connector
assert not {"asyncua", "pymodbus"} & set(sys.modules)
make_connector(Connection(url="modbus://127.0.0.1"), None)
assert "pymodbus" in sys.modules and "asyncua" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("url", "place"),
    [("OPC.TCP://plc/UA/Server", ("plc", 4840)), (" modbus://[::1]:5020/", ("::1", 5020))],
)
def test_a_url_gives_its_host_and_port(url, place):
    assert Connection(url=url).host_and_port == place


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"url": "plc:502"}, "give opc.tcp"),
        ({"url": "http://plc"}, "give opc.tcp"),
        ({"url": "serial://socket://plc:1"}, "give opc.tcp"),
        ({"url": "modbus://plc:70000"}, "port"),
        ({"url": "modbus://:502"}, "host"),
        ({"url": "modbus://plc..site"}, "host"),
        ({"url": "modbus://plc:502/3"}, "device_id"),
        ({"url": "opc.tcp://ops:secret@plc"}, "password_env"),
        ({"url": "opc.tcp://plc", "username": "ops"}, "a login needs"),
        ({"url": "serial://COM3", "device_id": 0}, "every unit"),
    ],
)
def test_a_wrong_connection_is_refused_with_the_way_out(keys, message):
    with pytest.raises(ValidationError) as error:
        Connection(**keys)
    assert message in error.value.errors()[0]["msg"]


def test_a_plan_is_made_once_and_the_least_used_are_forgotten():
    made = []
    plans = Plans(lambda tags: made.append(len(tags)))
    often, seldom, new = ([Tag(node="i=1")] * size for size in (10, 60_000, 50_000))
    for tags in (often, seldom, list(often), new, often, seldom):
        plans[tags]
    assert made == [10, 60_000, 50_000, 60_000]
