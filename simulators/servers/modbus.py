"""A Modbus TCP server (Modbus Application Protocol V1.1b3).

It shares no protocol code with the client. Registers are made when asked for, so that one request
sees one instant.
"""

from __future__ import annotations

import asyncio
import math
import struct
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from ...connectors.modbus.codec import decode, encode, width
from ..points import Point, saturated
from ..simulation import Simulation
from .pace import Pace
from .ports import HOST

_HEADER = struct.Struct(">HHHB")
_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_DEVICE = 1, 2, 3, 11


class _Rejected(Exception):
    """Carries the exception code of the reply."""


@asynccontextmanager
async def listen(simulation: Simulation, pace: Pace, port: int) -> AsyncIterator[int]:
    """Answer requests, and yield the port."""
    device = _Device(simulation)
    clients: dict[asyncio.Task[None] | None, asyncio.StreamWriter] = {}

    async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients[asyncio.current_task()] = writer
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    number, protocol, size, unit = _HEADER.unpack(await reader.readexactly(7))
                    if protocol or not 2 <= size <= 254:
                        break
                    request = await reader.readexactly(size - 1)
                    pace.catch_up()
                    reply = device.answer(unit, request)
                    writer.write(_HEADER.pack(number, 0, len(reply) + 1, unit) + reply)
                    await writer.drain()
        finally:
            del clients[asyncio.current_task()]
            writer.close()

    server = await asyncio.start_server(talk, HOST, port)
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for writer in clients.values():
            writer.transport.abort()
        await asyncio.gather(*filter(None, clients))
        await server.wait_closed()


class _Device:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._links = simulation, simulation.site.connections
        self._cells: dict[tuple[int, str, int], list[Point]] = {}
        self._has_gaps = any(link.bridge_gaps for link in self._links.values())
        for point in simulation.points:
            unit = point.tag.device_id
            unit = self._links[point.connection].device_id if unit is None else unit
            table, first = point.tag.register
            for address in range(first, first + width(point.tag)):
                self._cells.setdefault((unit, table, address), []).append(point)
        self._units = {unit for unit, _, _ in self._cells}

    def answer(self, unit: int, request: bytes) -> bytes:
        try:
            if unit not in self._units:
                raise _Rejected(NO_SUCH_DEVICE)
            if request[0] in _READS:
                return request[:1] + self._read(unit, _READS[request[0]], request[1:])
            return request[:1] + self._write(unit, request[0], request[1:])
        except _Rejected as rejected:
            return bytes([request[0] | 0x80, rejected.args[0]])
        except (struct.error, IndexError):
            return bytes([request[0] | 0x80, ILLEGAL_VALUE])

    def _read(self, unit: int, table: str, data: bytes) -> bytes:
        first, count = struct.unpack(">HH", data)
        in_bits = table in ("coil", "discrete")
        if not 1 <= count <= (2000 if in_bits else 125):
            raise _Rejected(ILLEGAL_VALUE)
        words = [0] * count
        for point in self._points(unit, table, first, count, gaps=self._has_gaps):
            for k, word in enumerate(self._words(point), point.tag.register[1] - first):
                if 0 <= k < count:
                    words[k] |= word
        if in_bits:
            body = sum(bit << k for k, bit in enumerate(words)).to_bytes(-(-count // 8), "little")
        else:
            body = struct.pack(f">{count}H", *words)
        return bytes([len(body)]) + body

    def _write(self, unit: int, function: int, data: bytes) -> bytes:
        if function not in (5, 6, 15, 16, 22):
            raise _Rejected(ILLEGAL_FUNCTION)
        first, number = struct.unpack_from(">HH", data)
        if function == 22:
            self._store(unit, "holding", first, struct.unpack(">H", data[4:]), mask=~number)
            return data
        if function == 5 and number not in (0, 0xFF00):
            raise _Rejected(ILLEGAL_VALUE)
        words: Sequence[int] = [number >> 15]
        if function == 6:
            words = [number]
        elif function == 15:
            words = [data[5 + k // 8] >> k % 8 & 1 for k in range(number)]
        elif function == 16:
            words = struct.unpack(f">{number}H", data[5:])
        self._store(unit, "coil" if function in (5, 15) else "holding", first, words)
        return data[:4]

    def _store(
        self, unit: int, table: str, first: int, words: Sequence[int], mask: int | None = None
    ) -> None:
        """Write whole tags only. Of bits that share a register, those that change or are masked."""
        points = self._points(unit, table, first, len(words), gaps=False)
        writes = []
        for point in points:
            tag, start = point.tag, point.tag.register[1] - first
            part = words[max(start, 0) : start + width(tag)]
            if start < 0 or len(part) < width(tag) or (mask is not None and tag.bit is None):
                raise _Rejected(ILLEGAL_ADDRESS)
            value = decode(tag, self._links[point.connection], part)
            if mask is not None:
                meant = bool(mask >> (tag.bit or 0) & 1)
            else:
                meant = tag.bit is None or len(points) == 1 or value != point.read()
            if meant:
                writes.append((tag, value))
        answers = [self._simulation.write(tag, value) for tag, value in writes]
        if not words or not all(answers):
            raise _Rejected(ILLEGAL_VALUE)

    def _points(self, unit: int, table: str, first: int, count: int, gaps: bool) -> list[Point]:
        cells = [self._cells.get((unit, table, first + k), []) for k in range(count)]
        if not (any(cells) if gaps else all(cells)):
            raise _Rejected(ILLEGAL_ADDRESS)
        return list({id(point): point for cell in cells for point in cell}.values())

    def _words(self, point: Point) -> list[int]:
        tag, link = point.tag, self._links[point.connection]
        value = self._simulation.read(tag).value
        if not math.isnan(value):
            return encode(tag, link, value)
        # Modbus has no quality. A failed input reads as NaN, or as its type's lowest number.
        if point.kind.startswith("float"):
            return [0xFFFF] * width(tag)
        lowest = saturated(tag, point.kind, -math.inf * tag.scale)
        return encode(tag, link, lowest * tag.scale + tag.offset)
