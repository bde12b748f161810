"""Serving a simulation to this computer only."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from urllib.parse import urlsplit

from ...tuning.errors import InputError
from ..plants.scenario import check_positive
from ..simulation import Simulation
from .pace import Pace
from .ports import HOST

_PORTS = {"modbus": 502, "opc.tcp": 4840}


@asynccontextmanager
async def serve(simulation: Simulation, url: str, speed: float | None = 1.0) -> AsyncIterator[str]:
    """Serve at `url` and run the plant's clock. Yields the real URL: port 0 takes a free one.

    With no `speed`, the plant stands still except when the caller advances it.
    """
    if speed is not None:
        check_positive("speed", speed)
    scheme, port = _address(url)
    if any((point.tag.node is None) != (scheme == "modbus") for point in simulation.points):
        raise InputError(f"The site's tags are not for {url}. Give the other protocol's address.")
    if scheme == "modbus":
        from .modbus import listen
    else:
        from .opcua import listen
    pace = Pace(simulation, speed or 0.0)
    async with AsyncExitStack() as stack:
        try:
            port = await stack.enter_async_context(listen(simulation, pace, port))
        except OSError as error:
            raise InputError(
                f"Cannot serve at {url}: the port is in use or not allowed. Give another, or 0 "
                "for any free one."
            ) from error
        clock = asyncio.create_task(pace.keep())
        try:
            yield f"{scheme}://{HOST}:{port}"
        finally:
            clock.cancel()
            await asyncio.wait([clock])


def _address(url: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname in (HOST, "localhost"):
            return parts.scheme, _PORTS[parts.scheme] if parts.port is None else parts.port
    raise InputError(
        f"Cannot serve at {url}: a simulator listens on this computer only. Give "
        f"modbus://{HOST}:5020 or opc.tcp://{HOST}:4840, with any port."
    )
