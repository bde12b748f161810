"""From a connection's URL to its connector. A library loads only when its protocol is used."""

from collections.abc import Callable
from pathlib import Path

from ..config.schema import Connection
from .base import Connector


def _opcua(connection: Connection, state_dir: Path) -> Connector:
    from .opcua.connector import OpcUaConnector

    return OpcUaConnector(connection, state_dir)


def _modbus(connection: Connection, state_dir: Path) -> Connector:
    from .modbus.connector import ModbusConnector

    return ModbusConnector(connection)


_CONNECTORS: dict[str, Callable[[Connection, Path], Connector]] = {
    "opc.tcp": _opcua,
    "modbus": _modbus,
    "modbus+rtu": _modbus,
    "serial": _modbus,
}


def make_connector(connection: Connection, state_dir: Path) -> Connector:
    """A connector that will connect at its first read. Certificates go under `state_dir`."""
    return _CONNECTORS[connection.scheme](connection, state_dir)
