"""What Prometheus scrapes. Figures about runs come from the store, so every process gives the same."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from connector.report.model import RunKind
from connector.runs.jobs.worker import Worker
from connector.runs.store import RunStore

_WATCHED: tuple[RunKind, ...] = ("nightly", "repair", "validate", "beam-day")


class _RunFigures(Collector):
    def __init__(self, store: RunStore, worker: Worker) -> None:
        self._runs = store.runs
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily(
            "fractio_worker_up", "Whether this process takes runs.", self._worker.is_alive()
        )
        counts = GaugeMetricFamily(
            "fractio_runs", "Runs by outcome, or by status until they finish.", labels=["kind", "state"]
        )
        for labels, count in sorted(self._runs.tally().items()):
            counts.add_metric(labels, count)
        yield counts
        yield from self._last_runs()

    def _last_runs(self) -> Iterator[Metric]:
        good, duration, attention = (
            GaugeMetricFamily(f"fractio_last_{name}", meaning, labels=["kind"])
            for name, meaning in (
                ("good_run_timestamp_seconds", "When a run last left the server as it planned, or 0."),
                ("run_duration_seconds", "How long the last run took."),
                ("run_attention", "How many things in the last run need a person."),
            )
        )
        for kind in _WATCHED:
            last_good = self._runs.last_good(kind)
            good.add_metric([kind], last_good.finished.timestamp() if last_good and last_good.finished else 0)
            last = self._runs.latest(kind=kind, status="finished", dry_run=False)
            if last and last.started and last.finished:
                duration.add_metric([kind], (last.finished - last.started).total_seconds())
                attention.add_metric([kind], last.attention)
        yield from (good, duration, attention)


class Metrics:
    def __init__(self, store: RunStore, worker: Worker) -> None:
        self._registry = registry = CollectorRegistry()
        registry.register(_RunFigures(store, worker))
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "fractio_http_requests", "Requests.", ["endpoint", "status"], registry=registry
        )
        self._seconds = Histogram(
            "fractio_http_request_duration_seconds", "Time to answer.", ["endpoint"], registry=registry
        )

    def observe(self, endpoint: str, status: int, seconds: float) -> None:
        self._requests.labels(endpoint, status).inc()
        self._seconds.labels(endpoint).observe(seconds)

    def exposition(self) -> bytes:
        return generate_latest(self._registry)
