"""The order of writes. Settings go one tag at a time, and every state in between must be stable."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

from ...tuning.errors import Refusal
from ..journal import Values
from ..plant.station import differences

Key = tuple[str, str]
MOST_STATES = 400  # beyond this, writing in manual is simpler than searching on


def safe_order(old: Values, new: Values, peak: Callable[[Values], float]) -> list[Key] | None:
    """An order in which `peak` sensitivity stays finite, calmest step first, or None."""
    keys = differences(old, new)

    @cache
    def risk(written: frozenset[Key]) -> float:
        if len(written) == len(keys):
            return 0.0
        if risk.cache_info().currsize >= MOST_STATES:
            return math.inf
        mixed = {owner: dict(values) for owner, values in old.items()}
        for owner, role in written:
            mixed[owner][role] = new[owner][role]
        try:
            return peak(mixed)
        except Refusal:
            return math.inf

    @cache
    def rest(written: frozenset[Key]) -> tuple[Key, ...] | None:
        if len(written) == len(keys):
            return ()
        for value, key in sorted(
            (risk(written | {key}), key) for key in keys if key not in written
        ):
            if math.isfinite(value) and (tail := rest(written | {key})) is not None:
                return key, *tail
        return None

    order = rest(frozenset())
    return None if order is None else list(order)
