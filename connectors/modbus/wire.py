"""One open socket or serial port: a request goes out once, and its own reply comes back.

pymodbus does the framing. Its client is not used, because even with retries off it connects by
itself before a write, and sends a request again when a reply does not match.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Iterator

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.transport.serialtransport import create_serial_connection

from ...config.schema import Connection
from ..base import LinkDown
from ..common import silence, why_unreachable

silence("pymodbus")

_BITS_PER_BYTE = 11  # with start, parity and stop bits
_LONGEST_FRAME = 264


class Wire(asyncio.Protocol):
    """Carries one request at a time."""

    def __init__(self, connection: Connection, numbers: Iterator[int]) -> None:
        self._numbered = connection.scheme == "modbus"
        self._framer = (FramerSocket if self._numbered else FramerRTU)(DecodePDU(False))
        self._byte_time = _BITS_PER_BYTE / connection.baudrate * (connection.scheme == "serial")
        self._timeout = connection.timeout
        self._transport: asyncio.Transport | None = None
        self._received = b""
        self._numbers, self._number = numbers, 0
        self._awaited: tuple[int, int, asyncio.Future[bytes]] | None = None

    @classmethod
    async def open(cls, connection: Connection, numbers: Iterator[int]) -> Wire:
        """`numbers` counts transactions on, since a gateway may answer on the next socket."""
        wire = cls(connection, numbers)
        if connection.scheme == "serial":
            wire._transport = await _open_port(connection, wire)
            return wire
        try:
            async with asyncio.timeout(connection.timeout):
                wire._transport, _ = await asyncio.get_running_loop().create_connection(
                    lambda: wire, *connection.host_and_port
                )
        except OSError as error:
            raise LinkDown(f"Cannot reach {connection.url}: {why_unreachable(error)}") from None
        return wire

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    async def exchange(self, unit: int, request: bytes, reply_size: int) -> bytes:
        """The reply's PDU. Raises TimeoutError or ConnectionError."""
        if self._byte_time:  # frames are told apart by 3.5 bytes of silence, or 1.75 ms at least
            await asyncio.sleep(max(3.5 * self._byte_time, 0.00175))
        if self._transport is None:
            raise ConnectionError
        if self._numbered:
            self._number = next(self._numbers) % 0xFFFF + 1
        else:
            self._received = b""
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._awaited = unit, request[0], reply
        self._transport.write(self._framer.encode(request, unit, self._number))
        on_the_line = (len(request) + reply_size + 6) * self._byte_time
        try:
            async with asyncio.timeout(self._timeout + on_the_line):
                return await reply
        finally:
            self._awaited = None

    def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None:
            with contextlib.suppress(OSError):  # a serial adapter may have been pulled out
                transport.abort()  # what has not gone out yet must not go out late
        if self._awaited and not self._awaited[2].done():
            self._awaited[2].set_exception(ConnectionError())

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def data_received(self, data: bytes) -> None:
        self._received += data
        while self._received:
            used, unit, number, pdu = self._framer.decode(self._received)
            if not used:
                self._received = self._received[-_LONGEST_FRAME:]
                return
            self._received = self._received[used:]
            if pdu and self._awaited:
                asked_unit, function, reply = self._awaited
                ours = (unit, number, pdu[0] & 0x7F) == (asked_unit, self._number, function)
                if ours and not reply.done():
                    reply.set_result(pdu)


async def _open_port(connection: Connection, wire: Wire) -> asyncio.Transport:
    try:
        transport, _ = await create_serial_connection(
            asyncio.get_running_loop(),
            lambda: wire,
            connection.url.removeprefix("serial://"),
            baudrate=connection.baudrate,
            bytesize=8,
            parity=connection.parity[0].upper(),
            stopbits=connection.stop_bits,
            timeout=0,
        )
    except Exception as error:  # pyserial also lets each platform's own errors through
        raise LinkDown(
            f"Cannot open {connection.url}: {error.args[-1] if error.args else error!r}. Check the "
            "port's name, baudrate and parity, that you may use it, and that nothing else has it "
            "open. Units on one line share one connection and differ by device_id."
        ) from None
    await asyncio.sleep(0)  # lets the transport start to listen
    return transport
