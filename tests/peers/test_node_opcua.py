import asyncio
import ssl

import pytest
from asyncua import ua

from loopwright.config.loader import load_site
from loopwright.config.schema import Tag
from loopwright.connectors.base import LinkDown, Outcome, Quality
from loopwright.connectors.opcua.browse import browse
from loopwright.connectors.opcua.certificates import own_path
from loopwright.connectors.opcua.session import Session
from loopwright.connectors.protocols import make_connector
from loopwright.tuning.errors import InputError
from support.closing import closing


def tag(name):
    return Tag(node=f"nsu=urn:peer:plc;s={name}")


@pytest.fixture
def site(node_opcua):
    return load_site(node_opcua.site)


def connect(site, state_dir=None, **changes):
    connection = site.connections["plc"].model_copy(update=changes)
    return closing(make_connector(connection, state_dir or site.state_dir))


def read(site, names, state_dir=None, **changes):
    async def scenario():
        async with connect(site, state_dir, **changes) as plc:
            return await plc.read([tag(name) for name in names])

    return asyncio.run(scenario())


def test_a_read_beyond_the_servers_limit_comes_in_parts(site):
    readings = read(site, [f"Spare{k}" for k in range(100)] + ["Broken", "Doubtful", "Nothing"])
    assert [reading.value for reading in readings[:100]] == list(range(100))
    assert [one.quality for one in readings[100:]] == [Quality.BAD, Quality.BAD, Quality.MISSING]


def test_writes_have_the_nodes_type_and_no_time(site):
    async def scenario():
        async with connect(site) as plc:
            tags = [tag("Spare110"), tag("Flag")]
            await plc.read(tags)
            for one, value in zip(tags, (-7.2, 1.0), strict=True):
                assert (await plc.write(one, value)).outcome is Outcome.DONE
            assert [reading.value for reading in await plc.read(tags)] == [-7, 1]
            assert (await plc.write(tag("TIC101.pv"), 1)).outcome is Outcome.REFUSED
            assert (await plc.write(tag("TIC101.mode"), 3)).outcome is Outcome.REFUSED

    asyncio.run(scenario())


def test_the_peer_does_refuse_the_librarys_timestamped_write(site):
    async def scenario():
        async with closing(await Session.open(site.connections["plc"], site.state_dir)) as session:
            node = session.client.get_node(f"ns={len(session.namespaces) - 1};s=Spare111")
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await node.write_value(1, ua.VariantType.Int32)

    asyncio.run(scenario())


def test_closing_gives_the_servers_five_slots_back(site):
    assert [read(site, ["Spare1"])[0].value for _ in range(7)] == [1] * 7


def test_a_write_during_a_stall_is_unknown_and_lands_later(site, node_opcua):
    async def scenario():
        async with connect(site, timeout=2.0) as plc:
            await plc.read([tag("Spare112")])
            with node_opcua.stalled():
                assert (await plc.write(tag("Spare112"), 5)).outcome is Outcome.UNKNOWN
                assert (await plc.write(tag("Spare112"), 6)).outcome is Outcome.REFUSED
            assert (await plc.read([tag("Spare112")]))[0].value == 5

    asyncio.run(scenario())


def test_the_first_day_is_explained_step_by_step(site, node_opcua, tmp_path):
    with pytest.raises(InputError, match="not trusted yet") as unknown:
        read(site, ["Spare1"], tmp_path, server_certificate=None)
    (saved,) = tmp_path.glob("certificates/server-*.der")
    assert str(unknown.value).endswith(f'server_certificate = "{saved.as_posix()}"')
    pem = site.connections["plc"].server_certificate.read_text(encoding="utf-8")
    assert saved.read_bytes() == ssl.PEM_cert_to_DER_cert(pem.strip())

    with pytest.raises(LinkDown, match="does not trust our certificate") as untrusted:
        read(site, ["Spare1"], tmp_path, server_certificate=saved)
    assert str(own_path(tmp_path)) in str(untrusted.value)


def test_a_wrong_or_absent_login_is_explained(site, tmp_path):
    wrong = tmp_path / "wrong.txt"
    wrong.write_text("not-the-password", encoding="utf-8")
    with pytest.raises(LinkDown, match="refused the login") as error:
        read(site, ["Spare1"], password_file=wrong)
    assert "not-the-password" not in str(error.value)
    with pytest.raises(LinkDown, match="wants a login"):
        read(site, ["Spare1"], username=None, password_file=None)


def test_security_that_is_not_offered_names_what_is(site):
    with pytest.raises(InputError, match='or set security = "encrypt"'):
        read(site, ["Spare1"], security="none")


def test_browsing_gives_units_ranges_and_rights(site):
    nodes = asyncio.run(browse(site.connections["plc"], site.state_dir))
    found = {node.path: node for node in nodes}
    pv, mode = found["TIC101", "pv"], found["TIC101", "mode"]
    assert pv.node == "nsu=urn:peer:plc;s=TIC101.pv"
    assert (pv.type, pv.unit, pv.range, pv.writable) == ("float32", "°C", (0, 200), False)
    assert (mode.type, mode.value, mode.writable) == ("int16", 8, True)
    assert sum(path[0] == "Spare" for path in found) == 123
