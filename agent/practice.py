"""A simulated plant on a loopback socket, running beside the agent as a real one would."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import TypeVar

from ..config.loader import parse_site
from ..config.schema import Site
from ..simulators import Scenario, Simulation, serve

T = TypeVar("T")

SCHEMES = {"opcua": "opc.tcp", "modbus": "modbus"}


def loopback_url(protocol: str, port: int) -> str:
    return f"{SCHEMES[protocol]}://127.0.0.1:{port}"


@dataclass(frozen=True)
class PracticePlant:
    """`scenario` and `site` point at the port that is being served."""

    scenario: Scenario
    site: Site
    _simulation: Simulation
    _loop: asyncio.AbstractEventLoop

    def at_plant(self, action: Callable[[Simulation], T]) -> T:
        """Do something on the plant's side, such as upset it, between two of its steps."""

        async def act() -> T:
            return action(self._simulation)

        return asyncio.run_coroutine_threadsafe(act(), self._loop).result()


@contextmanager
def practice_plant(scenario: Scenario, folder: Path, seed: int = 0) -> Iterator[PracticePlant]:
    """Serve from another thread, so that the plant goes on while a person thinks."""
    # A site file may not name port 0, and the simulation has no use for the port.
    placeless = scenario.served_at(scenario.url.rsplit(":", 1)[0] + ":1")
    simulation = scenario.simulation(parse_site(placeless.site_text, folder), seed)
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    thread = Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        start = stack.enter_async_context(serve(simulation, scenario.url, scenario.speed))
        served = scenario.served_at(asyncio.run_coroutine_threadsafe(start, loop).result())
        yield PracticePlant(served, parse_site(served.site_text, folder), simulation, loop)
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
