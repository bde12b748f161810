"""Commands for a new site: browse, init and schema. None of them writes to a plant."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .common import SITE_FILE, Json, console, interactive, print_json

if TYPE_CHECKING:
    from ...config.schema import Connection, Tag

_URL = "opc.tcp://host:4840, modbus://host:502, modbus+rtu://host:4001 or serial://COM3."
Security = Annotated[
    Literal["encrypt", "sign", "none"] | None, typer.Option(help="OPC UA. Default: encrypt.")
]
Certificate = Annotated[
    Path | None, typer.Option(metavar="FILE", help="OPC UA: the server's certificate, to trust.")
]
Username = Annotated[str | None, typer.Option(metavar="NAME", help="OPC UA: who logs in.")]
PasswordEnv = Annotated[
    str | None, typer.Option(metavar="NAME", help="OPC UA: the variable that holds the password.")
]
Start = Annotated[
    str | None, typer.Option(metavar="NODE", help="OPC UA: look only beneath this node id.")
]
DeviceId = Annotated[int | None, typer.Option(metavar="N", help="Modbus: the unit. Default: 1.")]
Baudrate = Annotated[int | None, typer.Option(metavar="N", help="Serial line. Default: 9600.")]
Parity = Annotated[
    Literal["none", "even", "odd"] | None, typer.Option(help="Serial line. Default: none.")
]
StopBits = Annotated[int | None, typer.Option(metavar="1|2", help="Serial line. Default: 1.")]


def browse(
    context: typer.Context,
    url: Annotated[str, typer.Argument(metavar="URL", help=_URL)],
    match: Annotated[
        str, typer.Option(metavar="TEXT", help="OPC UA: list only tags with this in their names.")
    ] = "",
    start: Start = None,
    limit: Annotated[int, typer.Option(min=1, help="OPC UA: the most tags to look at.")] = 5000,
    table: Annotated[
        Literal["holding", "input", "coil", "discrete"], typer.Option(help="Modbus: the table.")
    ] = "holding",
    first: Annotated[int, typer.Option(help="Modbus: the first offset, counted from zero.")] = 0,
    count: Annotated[int, typer.Option(help="Modbus: how many to read.")] = 40,
    security: Security = None,
    server_certificate: Certificate = None,
    username: Username = None,
    password_env: PasswordEnv = None,
    device_id: DeviceId = None,
    baudrate: Baudrate = None,
    parity: Parity = None,
    stop_bits: StopBits = None,
    as_json: Json = False,
) -> None:
    """List an OPC UA server's tags, or Modbus registers. Never writes."""
    import asyncio

    from ..commissioning.init.server import connection_from

    connection = connection_from(_connection_keys(context))
    if connection.protocol == "opcua":
        _show_nodes(connection, start, limit, match, as_json)
        return
    from ...connectors.modbus.browse import browse

    rows = asyncio.run(browse(connection, table, first, count))
    if as_json:
        registers = [
            {"offset": row.offset, "raw": row.raw, "problem": row.problem}
            | {"decodings": [{"tag": _keys(one.tag), "value": one.value} for one in row.decodings]}
            for row in rows
        ]
        print_json({"table": table, "registers": registers})
        return
    digit = {"coil": 0, "discrete": 1, "input": 3, "holding": 4}[table]
    lines = [("Offset", "In manuals", "Value", "Read as")]
    for row in rows:
        place = (str(row.offset), f"{digit}{row.offset + 1:0{4 if row.offset < 9999 else 5}}")
        readings = [(f"{one.value:.7g}", _format(one.tag)) for one in row.decodings]
        for k, reading in enumerate(readings or [("", row.problem)]):
            lines.append((*(("", "") if k else place), *reading))
    _print_columns(lines)
    if first >= 10001 and all(row.raw is None for row in rows):
        console().print("--first counts from zero: a manual's 40001 is --first 0.")


def init(
    context: typer.Context,
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="[URL]", help=f"{_URL} An OPC UA server is searched for PID blocks."
        ),
    ] = None,
    loops: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV or xlsx sheet, a loop on each row.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="A CSV file's code page, such as cp1251.")
    ] = None,
    start: Start = None,
    security: Security = None,
    server_certificate: Certificate = None,
    username: Username = None,
    password_env: PasswordEnv = None,
    device_id: DeviceId = None,
    baudrate: Baudrate = None,
    parity: Parity = None,
    stop_bits: StopBits = None,
    config: Annotated[Path, typer.Option(metavar="FILE", help="The file to make.")] = SITE_FILE,
    as_json: Json = False,
) -> None:
    """Write a first, read-only site file. Never overwrites one."""
    from dataclasses import asdict

    from ...connectors.trends import read_table
    from ..commissioning.init.command import write_site
    from ..commissioning.init.questions import Interview
    from .prompts import ask

    say = console().print
    interview = Interview(ask, say) if interactive(as_json) else None
    table = read_table(loops, encoding=encoding, sheet=sheet) if loops else None
    keys = _connection_keys(context)
    written = write_site(config, keys, sheet=table, start=start, interview=interview)
    if as_json:
        print_json(asdict(written))
        return
    for note in [] if interview else written.notes:
        say(note)
    count = len(written.loops)
    say(f"\nWrote {config} with {count} loop{'s' * (count != 1)}. It is read-only.")
    check = "`loopwright check" + ("`" if config == SITE_FILE else f" --config {config}`")
    if written.gaps:
        say(f'Open it and fill in each "?" ({written.gaps} in all). Then run {check}.')
    else:
        say(
            f"{written.mistakes}\nMend it, then run {check}."
            if written.mistakes
            else f"Next: {check}."
        )


def schema(as_json: Json = False) -> None:
    """Print the site file's JSON Schema, for editors."""
    from ...config.json_schema import json_schema

    print_json(json_schema())


def _connection_keys(context: typer.Context) -> dict[str, Any]:
    """The options that were given, and that are keys of a connection."""
    from ...config.schema import Connection

    given = {key: context.params.get(key) for key in Connection.model_fields}
    if given["server_certificate"]:
        given["server_certificate"] = Path(str(given["server_certificate"]))
    return {key: value for key, value in given.items() if value is not None}


def _show_nodes(
    connection: Connection, start: str | None, limit: int, match: str, as_json: bool
) -> None:
    from dataclasses import asdict

    from ..commissioning.init.server import list_nodes

    found = list_nodes(connection, Path("state"), start, limit)
    wanted = match.casefold()
    nodes = [one for one in found if wanted in f"{one.node} {'.'.join(one.path)}".casefold()]
    if as_json:
        print_json({"tags": [asdict(node) for node in nodes], "complete": len(found) < limit})
        return
    lines = [("Name", "Value", "Type", "Access", "Node id")]
    for node in nodes:
        value = f"{node.value:.7g}" if isinstance(node.value, float) else (node.value or "-")[:30]
        access = "write" if node.writable else "read"
        lines.append((".".join(node.path), f"{value} {node.unit}", node.type, access, node.node))
    _print_columns(lines)
    more = " There may be more: raise --limit, or give --start." if len(found) == limit else ""
    console().print(f"{len(nodes)} of {len(found)} tags.{more}")


def _keys(tag: Tag) -> dict[str, Any]:
    return tag.model_dump(exclude_defaults=True)


def _format(tag: Tag) -> str:
    words: list[str] = [tag.type or "bit"]
    if tag.word_order:
        words.append(f"word_order {tag.word_order}")
    if tag.byte_order == "little":
        words.append("byte_order little")
    return ", ".join(words)


def _print_columns(lines: list[Any]) -> None:
    """Lines are never wrapped, so that a node id can be copied. A server's text stays text."""
    rows = [
        ["".join(c if c.isprintable() else "?" for c in cell) for cell in line] for line in lines
    ]
    widths = [min(max(map(len, column)), 60) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
