"""Slowing down whoever guesses at passwords."""

from __future__ import annotations

import math
from collections.abc import Callable

from ...tuning.errors import Refusal

LONGEST_WAIT = 300.0
MEMORY = 3600.0  # seconds of quiet after which failures are forgotten
MOST_KEYS = 10_000

Key = tuple[str | None, str | None]


class Throttled(Refusal):
    def __init__(self, seconds: float) -> None:
        self.seconds = math.ceil(seconds)
        super().__init__(f"Too many failed sign-ins. Try again in {self.seconds} s.")


class Throttle:
    """After some free tries, each failure doubles the wait for the next."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._failures: dict[Key, tuple[int, float]] = {}  # how many, and when the last was

    def attempt(self, name: str, address: str) -> None:
        """Counts as a failure until `succeeded`, so that guesses sent at once are all counted."""
        now, allowed = self._now(), _free_tries(name, address)
        counts = {}
        for key, free in allowed.items():
            count, last = self._failures.get(key, (0, now))
            counts[key] = count = count if now - last < MEMORY else 0
            wait = last + min(2.0 ** min(count - free, 20), LONGEST_WAIT) - now
            if count >= free and wait > 0:
                raise Throttled(wait)
        for key, count in counts.items():
            self._failures.pop(key, None)  # which keeps the oldest first
            self._failures[key] = count + 1, now
        while len(self._failures) > MOST_KEYS:
            del self._failures[next(iter(self._failures))]

    def succeeded(self, name: str, address: str) -> None:
        self._failures.pop((name, address), None)
        for key in self._failures.keys() & _free_tries(name, address).keys():
            count, last = self._failures[key]
            self._failures[key] = count - 1, last


def _free_tries(name: str, address: str) -> dict[Key, int]:
    # One person's mistakes should not lock out a colleague, nor that person at another desk.
    return {(name, address): 5, (name, None): 30, (None, address): 30}
