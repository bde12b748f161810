"""A server or a serial line."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from .tags import Tag
from .values import Duration, Order, Positive, Table


class Connection(Table):
    """How to reach one controller. Paths are relative to the site file."""

    url: str
    """opc.tcp://host:4840, modbus://host:502, modbus+rtu://host:4001 (RTU over TCP), or
    serial://COM3 and serial:///dev/ttyUSB0."""
    writable: StrictBool = False
    """Nothing is written unless this is true."""
    timeout: Duration = 2.0
    """How long to wait for a reply."""

    security: Literal["encrypt", "sign", "none"] = "encrypt"
    """OPC UA: sign and encrypt, only sign, or neither."""
    server_certificate: Path | None = None
    """OPC UA: the one certificate that the server may show."""
    trusted_certificates: Path | None = None
    """OPC UA: a folder of trusted server or authority certificates."""
    username: str | None = None
    """OPC UA: the user to log in as."""
    username_env: str | None = None
    """OPC UA: the environment variable that holds the user's name."""
    password_env: str | None = None
    """OPC UA: the environment variable that holds the password."""
    password_file: Path | None = None
    """OPC UA: the file that holds the password."""

    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    """Modbus: the unit that answers."""
    word_order: Order = "big"
    """Modbus: whether the high or the low register of a number comes first."""
    byte_order: Order = "big"
    """Modbus: whether the high or the low byte of a register comes first."""
    bridge_gaps: Annotated[int, Field(ge=0, le=120)] = 0
    """Modbus: how many unused registers one read may span."""
    baudrate: Annotated[int, Field(gt=0)] = 9600
    """Serial line: bits per second."""
    parity: Literal["none", "even", "odd"] = "none"
    """Serial line: the parity bit."""
    stop_bits: Literal[1, 2] = 1
    """Serial line: the number of stop bits."""

    clock: Tag | None = None
    """A simulator's own time in seconds. Samples are timed by it."""
    speed: Positive = 1.0
    """How many times faster than real time that clock runs."""

    @property
    def protocol(self) -> Literal["opcua", "modbus"]:
        return "opcua" if self.url.startswith("opc.tcp://") else "modbus"
