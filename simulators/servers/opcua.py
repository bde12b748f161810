"""An OPC UA server that is as strict as a PLC's about types and timestamps."""

from __future__ import annotations

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStringParsingError

from ...connectors.base import Quality
from ...tuning.errors import InputError
from ..plants.sitefile import NAMESPACE
from ..points import Point, saturated
from ..simulation import Simulation
from .pace import Pace
from .ports import HOST, free_port

_TYPES = {
    "bool": "Boolean", "int8": "SByte", "uint8": "Byte", "int16": "Int16", "uint16": "UInt16",
    "int32": "Int32", "uint32": "UInt32", "int64": "Int64", "uint64": "UInt64",
    "float32": "Float", "float64": "Double",
}  # fmt: skip
_PUBLISH_EVERY = 0.25


@asynccontextmanager
async def listen(simulation: Simulation, pace: Pace, port: int) -> AsyncIterator[int]:
    """Answer requests, with no security, and yield the port."""
    server = Server()
    await server.init()
    server.set_server_name("Loopwright simulator")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    tags = _Tags(server.iserver.aspace, simulation, pace, await _add_nodes(server, simulation))
    server.iserver.attribute_service = tags
    # The server announces its port in its endpoints, so it must know it before it starts.
    port = free_port(port)
    server.set_endpoint(f"opc.tcp://{HOST}:{port}")
    async with server:
        publishing = asyncio.create_task(tags.publish())
        try:
            yield port
        finally:
            publishing.cancel()
            await asyncio.wait([publishing])


async def _add_nodes(server: Server, simulation: Simulation) -> dict[ua.NodeId, Point]:
    """An object for each block, with a variable for each of its tags."""
    ids = [_parse(point) for point in simulation.points]
    for index in range(2, max(node.NamespaceIndex for _, node in ids) + 1):
        await server.register_namespace(f"{NAMESPACE}:{index}")
    own = await server.register_namespace(NAMESPACE)
    blocks, nodes = {}, {}
    for point, (uri, node) in zip(simulation.points, ids, strict=True):
        index = await server.register_namespace(uri) if uri else node.NamespaceIndex
        node_id = ua.NodeId(node.Identifier, ua.Int16(index))
        if point.owner not in blocks:
            blocks[point.owner] = await server.nodes.objects.add_object(
                ua.NodeId(ua.String(f"Blocks/{point.owner}"), ua.Int16(own)),
                ua.QualifiedName(point.owner, own),
            )
        name = ua.QualifiedName(point.role.upper(), index)
        variable = await blocks[point.owner].add_variable(node_id, name, _variant(point, 0.0))
        if point.write:
            await variable.set_writable()
        nodes[node_id] = point
    return nodes


def _parse(point: Point) -> tuple[str, ua.NodeId]:
    """The namespace's URI, if the tag gives one, and the rest of its node id."""
    uri, rest = "", point.tag.node or ""
    if rest.startswith("nsu="):
        uri, _, rest = rest.removeprefix("nsu=").partition(";")
    try:
        # A name may hold a semicolon, which the library's parser would split at.
        if named := re.fullmatch(r"(?:ns=(\d+);)?s=(.*)", rest):
            return uri, ua.NodeId(ua.String(named[2]), ua.Int16(named[1] or 0))
        return uri, ua.NodeId.from_string(rest)
    except (UaStringParsingError, ValueError):
        raise InputError(
            f'{point.tag} is not a node id. Write it as "nsu=urn:vendor:plc;s=TIC101.PV".'
        ) from None


def _variant(point: Point, value: float) -> ua.Variant:
    return ua.Variant(saturated(point.tag, point.kind, value), ua.VariantType[_TYPES[point.kind]])


class _Tags(AttributeService):
    """Takes the tags' values from the simulation, one instant for each request."""

    def __init__(
        self, space: AddressSpace, simulation: Simulation, pace: Pace, nodes: dict[ua.NodeId, Point]
    ) -> None:
        super().__init__(space)
        self._simulation, self._pace, self._points = simulation, pace, nodes

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._pace.catch_up()
        now = datetime.now(UTC)
        return [
            self._value(point, now)
            if (point := self._point(item))
            else self._aspace.read_attribute_value(item.NodeId, item.AttributeId)
            for item in params.NodesToRead
        ]

    async def write(
        self, params: ua.WriteParameters, *args: Any, **user: Any
    ) -> list[ua.StatusCode]:
        if not any(map(self._point, params.NodesToWrite)):
            return await super().write(params, *args, **user)
        self._pace.catch_up()
        return [ua.StatusCode(ua.UInt32(self._take(item))) for item in params.NodesToWrite]

    async def publish(self) -> None:
        """Keep the tags that other clients subscribe to up to date, until cancelled."""
        value = AttributeIds.Value
        held = {node: self._aspace[node].attributes[value] for node in self._points}
        while True:
            for node in [node for node, stored in held.items() if stored.datachange_callbacks]:
                fresh = self._value(self._points[node], datetime.now(UTC))
                await self._aspace.write_attribute_value(node, value, fresh)
            await asyncio.sleep(_PUBLISH_EVERY)

    def _point(self, item: ua.ReadValueId | ua.WriteValue) -> Point | None:
        return self._points.get(item.NodeId) if item.AttributeId == AttributeIds.Value else None

    def _value(self, point: Point, now: Any) -> ua.DataValue:
        reading = self._simulation.read(point.tag)
        if reading.quality is not Quality.GOOD:
            failed = ua.StatusCode(ua.UInt32(StatusCodes.BadSensorFailure))
            return ua.DataValue(StatusCode=failed, SourceTimestamp=now)
        return ua.DataValue(_variant(point, reading.value), SourceTimestamp=now)

    def _take(self, item: ua.WriteValue) -> int:
        codes, point, sent = StatusCodes, self._point(item), item.Value
        if point is None:
            return codes.BadNotWritable
        if sent.SourceTimestamp or sent.ServerTimestamp:
            return codes.BadWriteNotSupported
        variant = sent.Value
        if variant is None or variant.is_array or variant.VariantType.name != _TYPES[point.kind]:
            return codes.BadTypeMismatch
        if self._simulation.write(point.tag, variant.Value * point.tag.scale + point.tag.offset):
            return codes.Good
        return codes.BadOutOfRange if point.write else codes.BadNotWritable
