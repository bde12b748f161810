"""Loops that share one oscillation."""

from collections.abc import Mapping

from .health import Health

_SAME_PERIOD = 1.1  # the longest period in a group over its shortest


def shared_oscillations(healths: Mapping[str, Health]) -> list[list[str]]:
    """Groups of loops that cycle at the same period, largest first, each led by its likely root.

    A process filters out harmonics as a cycle spreads, so the root is where the cycle is least
    like a sine (Thornhill, 2005). Equal periods suggest a link; they do not prove one.
    """
    cycling = sorted((h.period, name) for name, h in healths.items() if h.oscillating and h.period)
    groups = [[name for _, name in group] for group in _split(cycling) if len(group) > 1]
    for group in groups:
        group.sort(key=lambda name: _suspicion(healths[name]), reverse=True)
    return sorted(groups, key=len, reverse=True)


def _split(loops: list[tuple[float, str]]) -> list[list[tuple[float, str]]]:
    """Cut at the widest gap between periods until each group is narrow."""
    done, todo = [], [loops] if loops else []
    while todo:
        group = todo.pop()
        if group[-1][0] <= _SAME_PERIOD * group[0][0]:
            done.append(group)
        else:
            gaps = [(group[k][0] / group[k - 1][0], k) for k in range(1, len(group))]
            cut = max(gaps)[1]
            todo += [group[cut:], group[:cut]]
    return done


def _suspicion(health: Health) -> tuple[bool, bool, bool, float]:
    acting = health.manual < 0.5
    return acting, not health.driven, health.stiction == "likely", health.distortion or 0.0
