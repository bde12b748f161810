"""What the protocols' connectors share."""

import asyncio
import logging
import math
import os
import socket
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Generic, TypeVar

from ..config.schema import Tag
from .base import Outcome, Quality, Reading, WriteResult

T = TypeVar("T")

READ_ONLY = WriteResult(Outcome.REFUSED, "the connection is read-only; it needs writable = true")
NO_LINK = WriteResult(Outcome.REFUSED, "the link is down")
_MOST_PLANNED_TAGS = 100_000


def bad(problem: str) -> Reading:
    return Reading(math.nan, Quality.BAD, problem)


def missing(problem: str) -> Reading:
    return Reading(math.nan, Quality.MISSING, problem)


def silence(library: str) -> None:
    """Keep a library's log, with its tracebacks and request dumps, out of ours."""
    logger = logging.getLogger(library)
    logger.setLevel(logging.CRITICAL + 1)
    logger.propagate = False


def why_unreachable(error: OSError) -> str:
    """The cause of a failed network connection, and the way out."""
    if isinstance(error, socket.gaierror):
        return "the host's name is not known. Check its spelling, or give its IP address."
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused. Check the port, and that the server is running."
    if isinstance(error, TimeoutError):
        return "there was no answer in time. Check the address, the network and any firewall."
    cause = os.strerror(error.errno) if error.errno else "the connection failed"
    return f"{cause.lower()}. Check the address and the network, and that the server is running."


class Plans(Generic[T]):
    """How to read each list of tags, worked out once. The least lately used are forgotten."""

    def __init__(self, make: Callable[[Sequence[Tag]], T]) -> None:
        self._make = make
        self._plans: dict[tuple[int, ...], tuple[T, tuple[Tag, ...]]] = {}
        self._size = 0

    def __getitem__(self, tags: Sequence[Tag]) -> T:
        # Hashing a tag is slow, so go by identity; keeping the tags keeps their ids unique.
        key = tuple(map(id, tags))
        entry = self._plans.pop(key, None)
        if entry is None:
            entry = self._make(tags), tuple(tags)
            self._size += len(key)
            while self._size > _MOST_PLANNED_TAGS and self._plans:
                self._size -= len(self._plans.pop(next(iter(self._plans)))[1])
        self._plans[key] = entry
        return entry[0]


class Errands:
    """Tasks that run to their end even when whoever asked for them is cancelled."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def start(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    async def finish(self) -> None:
        while self._tasks:
            await asyncio.wait(self._tasks)

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # else asyncio prints a failure that nobody waits for any more
