"""The service's figures, for Prometheus."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .board import Board
from .polling import Batch
from .webhook import Webhook

_RESULTS = {0: "done", 2: "refused", 3: "refused", 4: "needs a person"}


def metrics_text(board: Board, webhook: Webhook | None) -> str:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Figures(board, webhook))
    return generate_latest(registry).decode()


class _Figures(Collector):
    def __init__(self, board: Board, webhook: Webhook | None) -> None:
        self._board, self._webhook = board, webhook

    def collect(self) -> Iterator[Metric]:
        board = self._board
        yield from _of_connections(dict.fromkeys(board.batches.values()))
        loops = board.ranking()
        problems = Counter(one.problem for one in loops)
        severities = {one.name: one.severity for one in loops}
        running = Counter[str](one.kind for one in board.runs.activities().values())
        yield _family("loops", "Loops, by their worst problem.", "problem", problems)
        yield _family("loop_severity", "0 is sound; above 1 is urgent.", "loop", severities)
        yield _family("work_running", "Work that is open.", "kind", {"test": 0, **running})
        ended = CounterMetricFamily(
            "loopwright_work_ended", "Work that the service ran.", labels=["kind", "result"]
        )
        totals: Counter[tuple[str, str]] = Counter()
        for (kind, status), count in board.runs.ended.items():
            totals[kind, _RESULTS[status]] += count
        for labels, count in totals.items():
            ended.add_metric(labels, count)
        yield ended
        for name, text, value in (
            ("loops_needing_person", "Loops to look at now.", len(board.notices.alarms)),
            ("proposals_pending", "Proposals to decide.", len(board.tuner.journal.pending())),
            ("health_check_timestamp_seconds", "When the last ended.", board.checkup.finished),
        ):
            yield GaugeMetricFamily(f"loopwright_{name}", text, value)
        failures = self._webhook.failures if self._webhook else 0
        yield CounterMetricFamily("loopwright_webhook_failures", "Posts that failed.", failures)


def _of_connections(batches: Iterable[Batch]) -> Iterator[Metric]:
    shared = defaultdict(list)
    for batch in batches:
        shared[batch.connection].append(batch)
    up = {name: not any(one.stale for one in own) for name, own in shared.items()}
    slowest = {name: max(one.latency for one in own) for name, own in shared.items()}
    taken = {name: sum(b.taken * len(b.loops) for b in own) for name, own in shared.items()}
    missed = {name: sum(b.missed * len(b.loops) for b in own) for name, own in shared.items()}
    yield _family("connection_up", "1 while all its loops are fresh.", "connection", up)
    yield _family("poll_seconds", "How long the last read took.", "connection", slowest)
    yield _family("samples_total", "Samples of a loop that were read.", "connection", taken)
    yield _family(
        "samples_missed_total", "Those that were due, and were not.", "connection", missed
    )


def _family(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"loopwright_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
