"""The order of writes. Settings go one tag at a time, and every state in between must be stable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice

from ...tuning.errors import Refusal
from ..journal import Values
from ..plant.station import differences

Key = tuple[str, str]
Peaks = Callable[[Values], Iterator[float]]
"""The peak sensitivity of each model under some values, the fitted model's first."""
MOST_STATES = 400  # beyond this, writing in manual is simpler than searching on


def safe_order(old: Values, new: Values, peaks: Peaks) -> list[Key] | None:
    """An order in which `peaks` stay finite, or None. The calmest step by the first goes first."""
    keys = differences(old, new)

    @cache
    def risk(written: frozenset[Key], models: int | None = None) -> float:
        if len(written) == len(keys):
            return 0.0
        if risk.cache_info().currsize >= MOST_STATES:
            return math.inf
        mixed = {owner: dict(values) for owner, values in old.items()}
        for owner, role in written:
            mixed[owner][role] = new[owner][role]
        try:
            return max(islice(peaks(mixed), models))
        except Refusal:
            return math.inf

    @cache
    def rest(written: frozenset[Key]) -> tuple[Key, ...] | None:
        if len(written) == len(keys):
            return ()
        for _, key in sorted((risk(written | {key}, 1), key) for key in keys if key not in written):
            after = written | {key}
            if math.isfinite(risk(after)) and (tail := rest(after)) is not None:
                return key, *tail
        return None

    order = rest(frozenset())
    return None if order is None else list(order)
