"""The service, as its faces see it."""

from __future__ import annotations

from typing import Self

from ..journal import Proposal
from ..offline.fitting import Fitted
from ..proposals.wishes import Wishes
from ..tuner import USUAL, Tuner
from .status import Activity, LoopStatus, Outcome, Trend


class Service:
    """Watches one site. Use it in `async with`, inside its tuner's, and on that event loop only.

    Entering puts interrupted work right and starts polling. Leaving restores every running test,
    and waits for that. Methods raise InputError, Refusal or NeedsPerson, as the tuner's do.
    """

    def __init__(self, tuner: Tuner) -> None:
        self.tuner = tuner

    async def __aenter__(self) -> Self:
        raise NotImplementedError

    async def __aexit__(self, *_: object) -> None:
        raise NotImplementedError

    def loops(self) -> list[LoopStatus]:
        """Every loop, worst first."""
        raise NotImplementedError

    def status(self, name: str) -> LoopStatus:
        """One loop. A group has no status of its own: ask for its members'."""
        raise NotImplementedError

    async def trend(
        self, name: str, start: float | None = None, end: float | None = None, points: int = 1000
    ) -> Trend:
        """A loop's history in at most `points` rows, peaks kept. Default: the last 600 samples."""
        raise NotImplementedError

    def activity(self, name: str) -> Activity | None:
        """What is running on a loop or group. A loop shows its group's work too."""
        raise NotImplementedError

    def last_outcome(self, name: str) -> Outcome | None:
        """How the service's last test, probation or rollback on a loop or group ended."""
        raise NotImplementedError

    async def start_test(
        self, name: str, by: str, experiment: str = "bump", wishes: Wishes = USUAL
    ) -> Activity:
        """Start a test with the consent of `by`, or raise why not. It ends in `last_outcome`."""
        raise NotImplementedError

    async def abort(self, name: str, by: str) -> str:
        """Stop what runs on `name`, in any process. Returns how it ended, once it is restored."""
        raise NotImplementedError

    async def approve(self, id: str, by: str) -> Proposal:
        """Write a proposal, and return it once read back. Probation goes on in the background."""
        raise NotImplementedError

    async def rollback(self, name: str, by: str) -> Proposal:
        """Put back what the last approval replaced, and return that approval's proposal."""
        raise NotImplementedError

    async def fit_range(self, name: str, start: float, end: float) -> Fitted:
        """Fit a model to a loop's history. `signals.t` is in seconds since 1970."""
        raise NotImplementedError

    async def check_health(self) -> None:
        """Judge every loop now, without waiting for the next scheduled check."""
        raise NotImplementedError

    def metrics(self) -> str:
        """Prometheus text, version 0.0.4."""
        raise NotImplementedError
