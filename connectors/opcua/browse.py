"""The variables that a server offers. It never writes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors import UaStatusCodeError

from ...config.schema import Connection
from ...tuning.errors import InputError
from . import encoding
from .login import status_name
from .session import Session

_BATCH = 20  # nodes in one Browse request
_PAGE = 100  # references for each in one reply
_VISITS_PER_RESULT = 5  # bounds the walk through a server that is all folders
_UNIT, _RANGE = "EngineeringUnits", "EURange"
_MAY_WRITE = ua.AccessLevel.CurrentWrite.mask


@dataclass(frozen=True)
class Node:
    """One variable, as it was when browsed."""

    node: str  # its id, as a site file gives it
    path: tuple[str, ...]  # browse names, from where the walk began
    type: str  # a number type such as "float32"; else OPC UA's name, "array", or empty if unknown
    value: float | str | None  # None unless it is good, and a finite number or text
    writable: bool  # for this user
    unit: str = ""
    range: tuple[float, float] | None = None


@dataclass
class _Found:
    node: ua.NodeId
    path: tuple[str, ...]
    is_variable: bool
    unit: ua.NodeId | None = None
    range: ua.NodeId | None = None


async def browse(
    connection: Connection, state_dir: Path, *, start: str | None = None, limit: int = 5000
) -> list[Node]:
    """The `limit` variables nearest to the node `start`, in order of path.

    By default that is the Objects folder, without the server's own diagnostics.
    Raises LinkDown or InputError.
    """
    if limit < 1:
        raise InputError(f"Cannot list {limit} tags. Give a limit of 1 or more.")
    session = await Session.open(connection, state_dir)
    try:
        root = await _root(session, start)
        with session.failures():
            found = await _walk(session, root, limit)
            return sorted(await _describe(session, found), key=lambda node: node.path)
    finally:
        await session.close()


async def _root(session: Session, start: str | None) -> _Found:
    if start is None:
        return _Found(ua.NodeId(ua.Int32(ObjectIds.ObjectsFolder)), (), False)
    try:
        node = encoding.parse_node(start, session.namespaces)
    except ValueError as error:
        raise InputError(f"Cannot browse from {start}: {error}.") from None
    with session.failures():
        (kind,) = await _read(session, [node], AttributeIds.NodeClass)
        (name,) = await _read(session, [node], AttributeIds.BrowseName)
    if kind is None or name is None:
        raise InputError(f"Cannot browse from {start}: there is no such node. Start at the top.")
    is_variable = kind == ua.NodeClass.Variable
    return _Found(node, (name.Name,) if is_variable else (), is_variable)


async def _walk(session: Session, root: _Found, limit: int) -> list[_Found]:
    """Breadth first. References may form loops, so each node is visited once."""
    queue, variables = deque([root]), list[_Found]()
    seen = {root.node, ua.NodeId(ua.Int32(ObjectIds.Server))}
    most_seen = 1000 + _VISITS_PER_RESULT * limit
    while queue and len(variables) < limit:
        parents = [queue.popleft() for _ in range(min(_BATCH, len(queue)))]
        variables += [parent for parent in parents if parent.is_variable]
        lists = await _children(session, [parent.node for parent in parents], most_seen)
        for parent, references in zip(parents, lists, strict=True):
            for reference in references:
                node, name = _local(session, reference.NodeId), reference.BrowseName.Name or ""
                if name == _UNIT and parent.is_variable:
                    parent.unit = node
                elif name == _RANGE and parent.is_variable:
                    parent.range = node
                elif node is not None and node not in seen and len(seen) < most_seen:
                    seen.add(node)
                    is_variable = reference.NodeClass == ua.NodeClass.Variable
                    queue.append(_Found(node, (*parent.path, name), is_variable))
    return variables[:limit]


def _local(session: Session, node: ua.NodeId) -> ua.NodeId | None:
    """A reference's target, unless it is on another server."""
    uri = getattr(node, "NamespaceUri", None)
    if getattr(node, "ServerIndex", 0) or (uri and uri not in session.namespaces):
        return None
    index = ua.Int16(session.namespaces.index(uri)) if uri else node.NamespaceIndex
    return ua.NodeId(node.Identifier, index)


async def _children(
    session: Session, nodes: Sequence[ua.NodeId], most: int
) -> list[list[ua.ReferenceDescription]]:
    client = session.client.uaclient
    request = ua.BrowseParameters()
    request.View.Timestamp = ua.get_win_epoch()  # the view as it is now
    request.RequestedMaxReferencesPerNode = ua.UInt32(_PAGE)
    request.NodesToBrowse = [_question(node) for node in nodes]
    try:
        results = await client.browse(request)
        cramped = any(one.StatusCode.name == "BadNoContinuationPoints" for one in results)
    except UaStatusCodeError as error:
        if status_name(error) != "BadTooManyOperations" or len(nodes) == 1:
            raise
        results, cramped = [], True
    lists = []
    for result in results:
        references = list(result.References or [])
        while result.ContinuationPoint:
            more = ua.BrowseNextParameters(
                cast(ua.Boolean, len(references) >= most), [result.ContinuationPoint]
            )
            if not (rest := await client.browse_next(more)) or more.ReleaseContinuationPoints:
                break
            result = rest[0]
            references += result.References or []
        lists.append(references)
    if cramped and len(nodes) > 1:  # a small server may take only one at a time
        return [(await _children(session, [node], most))[0] for node in nodes]
    return lists


def _question(node: ua.NodeId) -> ua.BrowseDescription:
    return ua.BrowseDescription(
        NodeId=node,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences)),
        IncludeSubtypes=cast(ua.Boolean, True),
        NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
        ResultMask=ua.UInt32(ua.BrowseResultMask.All),
    )


async def _describe(session: Session, found: Sequence[_Found]) -> list[Node]:
    nodes = [one.node for one in found]
    values = await session.attributes(nodes, AttributeIds.Value)
    levels = await _read(session, nodes, AttributeIds.UserAccessLevel)
    extras = [node for one in found for node in (one.unit, one.range) if node is not None]
    facts = dict(zip(extras, await _read(session, extras, AttributeIds.Value), strict=True))
    described = []
    for one, value, level in zip(found, values, levels, strict=True):
        unit = facts[one.unit] if one.unit else None
        span = facts[one.range] if one.range else None
        described.append(
            Node(
                encoding.node_text(one.node, session.namespaces),
                one.path,
                _type_name(value.Value),
                _plain(_good(value)),
                bool((level or 0) & _MAY_WRITE),
                (unit.DisplayName.Text or "") if isinstance(unit, ua.EUInformation) else "",
                (span.Low, span.High) if isinstance(span, ua.Range) else None,
            )
        )
    return described


async def _read(session: Session, nodes: Sequence[ua.NodeId], attribute: AttributeIds) -> list[Any]:
    return [_good(value) for value in await session.attributes(nodes, attribute)]


def _good(value: ua.DataValue) -> Any:
    is_good = value.StatusCode is None or value.StatusCode.is_good()
    return value.Value.Value if is_good and value.Value is not None else None


def _plain(value: object) -> float | str | None:
    if isinstance(value, int | float):
        return float(value) if math.isfinite(value) else None
    return value if isinstance(value, str) else None


def _type_name(variant: ua.Variant | None) -> str:
    if variant is None or variant.VariantType == ua.VariantType.Null:
        return ""
    if variant.is_array:
        return "array"
    return encoding.NUMBER_TYPES.get(variant.VariantType.value, variant.VariantType.name)
