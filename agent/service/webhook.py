"""Announcing proposals, aborts and loops that need a person.

The journal is the queue. So the command line's work is announced too, a restart loses nothing,
and a receiver that is down holds up nobody.
"""

from __future__ import annotations

import asyncio
import http.client
import json
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from urllib.parse import urlsplit, urlunsplit

import structlog

from ..journal import Event, JournalError
from ..tuner import Tuner
from .notices import is_alarm

log = structlog.get_logger()

TIMEOUT = 5.0
FIRST_RETRY, LONGEST_RETRY = 2.0, 300.0
OLDEST_NEWS = 86400.0  # seconds
_ANNOUNCED = ("proposed", "test aborted", "rolled back")
_TRY_AGAIN = (408, 429)


class Webhook:
    """Make it before any work is done, since it announces what happens from then on."""

    def __init__(self, tuner: Tuner, url: str) -> None:
        self.failures = 0
        self._journal, self._clock, self._url = tuner.journal, tuner.clock, url
        self._seen: int | None = self._journal.recall("service", "announced")
        if self._seen is None:
            self._seen = max((event.id for event in self._journal.events(last=1)), default=0)
            with suppress(JournalError):  # a full disk must not stand in recovery's way
                self._journal.remember("service", "announced", self._seen)

    async def announce(self) -> None:
        """Send what is new, in order. It waits for a receiver that is down."""
        for event in self._journal.events(after=self._seen or 0):
            if is_alarm(event) or event.kind in _ANNOUNCED:
                await self._deliver(event)
                self._journal.remember("service", "announced", event.id)
            self._seen = event.id

    async def announce_last(self) -> None:
        """At a stop. Whatever is not sent in a moment goes at the next start."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.announce(), FIRST_RETRY / 2)

    async def _deliver(self, event: Event) -> None:
        retry = FIRST_RETRY
        while self._clock.wall() - event.time < OLDEST_NEWS:
            try:
                status = await self._clock.wait_on(partial(_post, self._url, _body(event)))
                cause = f"it answered {status}"
            except (OSError, ValueError, http.client.HTTPException) as error:
                status, cause = 500, type(error).__name__
            if 200 <= status < 300:
                return
            self.failures += 1
            log.warning("webhook failed", message=cause)  # its URL may be a secret
            if status < 500 and status not in _TRY_AGAIN:
                return
            await asyncio.sleep(retry)
            retry = min(2 * retry, LONGEST_RETRY)


def _body(event: Event) -> bytes:
    kind = "needs a person" if is_alarm(event) else event.kind
    proposal = event.details.get("proposal")
    message = event.details.get("message") or f"Proposal {proposal} waits for a decision."
    document = {
        "id": event.id,
        "time": datetime.fromtimestamp(event.time, UTC).isoformat(timespec="seconds"),
        "event": kind,
        "target": event.target,
        "proposal": proposal,
        "text": f"{event.target}: {kind}. {message}",
    }
    return json.dumps(document).encode()


def _post(url: str, body: bytes) -> int:
    """Straight to the one address that the site file names: no proxy, and no redirect."""
    parts = urlsplit(url)
    kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    with closing(kind(parts.netloc, timeout=TIMEOUT)) as connection:
        path = urlunsplit(("", "", parts.path or "/", parts.query, ""))
        connection.request("POST", path, body, {"Content-Type": "application/json"})
        return connection.getresponse().status
