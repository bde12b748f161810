"""Checks of names, connections and groups."""

from __future__ import annotations

from collections.abc import Iterator

from ..mistakes import Mistake, dotted, shown, suggest
from ..schema import Connection, Group, Site
from .schedules import check_schedules

Found = Iterator[tuple[str, str]]
"""Dotted keys within one table, each with what is wrong."""

_OWN_KEYS = {
    "OPC UA": ("security", "server_certificate", "trusted_certificates", "username",
               "username_env", "password_env", "password_file"),
    "Modbus": ("device_id", "word_order", "byte_order", "bridge_gaps"),
    "a serial line": ("baudrate", "parity", "stop_bits"),
}  # fmt: skip


def _some_loop(site: Site) -> Iterator[Mistake]:
    if not site.loops:
        yield Mistake(("loops",), "is empty. Add a loop under a heading such as [loops.TIC101].")


def _names(site: Site) -> Iterator[Mistake]:
    seen: dict[str, tuple[str, str]] = {}
    for table in ("loops", "groups"):
        for name in getattr(site, table):
            key = (table, name)
            # Names also name files, which Windows tells apart by more than letter case.
            if (first := seen.setdefault(name.casefold(), key)) != key:
                yield Mistake(key, f"has the same name as {dotted(first)}. Rename one of them.")
            if not (0 < len(name) <= 80 and name.isprintable() and name == name.strip()):
                yield Mistake(key, "give a name of 1 to 80 characters, with no space at its ends.")


def _one_group_each(site: Site) -> Iterator[Mistake]:
    owners: dict[str, str] = {}
    for name, group in site.groups.items():
        for loop in getattr(group, "loops", ()):
            if (owner := owners.setdefault(loop, name)) != name:
                yield Mistake(
                    ("groups", name, "loops"),
                    f"{shown(loop)} is in group {shown(owner)} too. Keep it in one, or join them.",
                )


def _one_connection_a_line(site: Site) -> Iterator[Mistake]:
    owners: dict[str, str] = {}
    for name, connection in site.connections.items():
        if (
            connection.url.startswith("serial://")
            and owners.setdefault(connection.url, name) != name
        ):
            yield Mistake(
                ("connections", name, "url"),
                f"{shown(owners[connection.url])} uses this line too, and it opens only once. "
                "Keep one connection, and give the tags their device_id.",
            )


def _keys_of_protocol(connection: Connection, site: Site) -> Found:
    kinds = {"OPC UA" if connection.protocol == "opcua" else "Modbus"}
    if connection.url.startswith("serial://"):
        kinds.add("a serial line")
    for kind, keys in _OWN_KEYS.items():
        for key in keys:
            default = Connection.model_fields[key].default
            harmless = (default, "none") if key == "security" else (default,)
            if kind not in kinds and getattr(connection, key, default) not in harmless:
                yield key, f"is only for {kind}, and would do nothing here. Remove it."


def _speed(connection: Connection, site: Site) -> Found:
    if connection.speed != 1 and connection.clock is None:
        yield "speed", "is only for a simulator with a `clock` tag. Add that, or remove speed."


def _members(group: Group, site: Site) -> Found:
    for name in dict.fromkeys(group.loops):
        if name not in site.loops:
            yield "loops", f"there is no loop {shown(name)}. {suggest(name, site.loops)}"
        elif group.loops.count(name) > 1:
            yield "loops", f"lists {shown(name)} twice. Remove one."
    used = {site.loops[name].connection for name in group.loops if name in site.loops}
    if len(used & site.connections.keys()) > 1:
        names = " and ".join(map(shown, sorted(used)))
        yield "loops", f"spans the connections {names}. Group only loops on one connection."


def _decoupler(group: Group, site: Site) -> Found:
    if group.decoupler is None:
        return
    if len(group.loops) != 2:
        yield "decoupler", "is only for a group of two loops. Remove it, or split the group."
    places = [(element.row, element.column) for element in group.decoupler.elements]
    if len(set(places)) < len(places):
        yield "decoupler.elements", "has two with the same row and column. Keep one."


SITE_CHECKS = (_some_loop, _names, _one_group_each, _one_connection_a_line, check_schedules)
CONNECTION_CHECKS = (_keys_of_protocol, _speed)
GROUP_CHECKS = (_members, _decoupler)
