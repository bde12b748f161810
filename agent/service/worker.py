"""Heavy arithmetic in another process, where it cannot hold the interpreter from a guard."""

from __future__ import annotations

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from typing import TypeVar

import structlog
from threadpoolctl import threadpool_limits

from ...tuning.errors import Refusal
from ..clock import Clock

log = structlog.get_logger()

T = TypeVar("T")


def service_clock() -> Clock:
    """Real time, with heavy work in a worker process. The Service that uses it ends the worker."""
    return _WorkerClock()


class _WorkerClock(Clock):
    def __init__(self) -> None:
        super().__init__()
        self._pool: ProcessPoolExecutor | None = None

    async def compute(self, work: Callable[[], T]) -> T:
        for _ in range(2):
            # Spawned, since a fork would inherit our sockets and the locks on our loops.
            pool = self._pool = self._pool or ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn"), _settle_in
            )
            try:
                return await asyncio.get_running_loop().run_in_executor(pool, work)
            except BrokenProcessPool:
                if self._pool is pool:
                    log.error("worker lost")
                    self._pool = None
        raise Refusal("The process that does the arithmetic died twice. Check for free memory.")

    async def close(self) -> None:
        if pool := self._pool:
            self._pool = None
            await self.wait_on(lambda: pool.shutdown(cancel_futures=True))


def _settle_in() -> None:
    """The worker gives way to the guards, leaves Ctrl-C to the service, and dies with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    if sys.platform != "win32":
        os.nice(5)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
