"""What this process counts. The API adds what the store knows: see `api/gauges.py`."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.scoring_seconds = Histogram(
            "tickwatch_scoring_seconds",
            "From reading log entries to having committed their results.",
            buckets=_SECONDS,
            registry=self.registry,
        )
        self.alerts = self.counter("alerts", "Alerts raised after warm-up.", "detector", "severity")
        self.rebuilt = self.counter("rebuilt_states", "States rebuilt from history.")
        self.skipped_entries = self.counter("skipped_entries", "Log entries that were set aside.")
        self.slow_subscribers = self.counter("slow_subscribers", "Subscribers dropped for lagging.")
        self.notifications = self.counter("notifications", "Tries to notify.", "target", "result")
        self.subscribers = Gauge(
            "tickwatch_subscribers", "Open alert websockets.", registry=self.registry
        )

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"tickwatch_{name}", meaning, labels, registry=self.registry)
