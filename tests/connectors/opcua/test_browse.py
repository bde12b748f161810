import pytest
from asyncua import ua

from loopwright.connectors.opcua.browse import Node, browse
from loopwright.tuning.errors import InputError
from support.opcua_server import tag


def nodes(server, **keys):
    return server.run(lambda _: browse(server.connection(), server.folder, **keys))


def test_a_block_is_listed_with_units_and_ranges_even_if_it_refers_to_itself(server):
    async def build():
        block = await server.server.nodes.objects.add_object(
            ua.NodeId("FIC1", server.index), "FIC1"
        )
        pv = await server.add("PV", 12.5, "Float", parent=block)
        await pv.set_writable(False)
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("kg/s"))
        await pv.add_property(server.index, "EngineeringUnits", unit)
        await pv.add_property(server.index, "EURange", ua.Range(0.0, 50.0))
        await pv.add_reference(block, ua.ObjectIds.Organizes)
        await server.add("Label", "feed", "String", parent=block)

    server.runner.run(build())
    assert nodes(server, start=tag("FIC1").node) == [
        Node(tag("Label").node, ("Label",), "String", "feed", True),
        Node(tag("PV").node, ("PV",), "float32", 12.5, False, "kg/s", (0, 50)),
    ]
    assert not server.writes


def test_the_whole_server_is_listed_without_its_diagnostics_and_up_to_the_limit(server):
    found = nodes(server)
    assert Node(tag("n7").node, ("n7",), "float64", 7, True) in found
    assert not [node for node in found if node.path[0] == "Server"]
    assert len(nodes(server, limit=5)) == 5


@pytest.mark.parametrize("start", ["nonsense", tag("absent").node])
def test_a_wrong_start_is_bad_input(server, start):
    with pytest.raises(InputError, match="Cannot browse from"):
        nodes(server, start=start)
