"""What the control plane counts as it happens. `gauges` has what is read at a scrape."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.requests = self._counter(
            "api_requests", "API requests, by path template.", "method", "path", "code"
        )
        self.request_seconds = self._histogram(
            "api_request_duration",
            "Time to answer an API request, with the wait for the routers.",
            "method",
            "path",
        )
        self.commits = self._counter("commits", "Commits that this replica appended.")
        self.conflicts = self._counter("commit_conflicts", "Appends that lost to another commit.")
        self.commit_seconds = self._histogram(
            "commit_duration", "Time from drafting a batch of writes until it is durable."
        )
        self.live_seconds = self._histogram(
            "live_wait", "Time that a durable write waited for every router to serve it."
        )
        self.live_timeouts = self._counter(
            "live_wait_incomplete",
            "Writes that waited, and were answered before all routers served them.",
        )
        self.snapshots = self._counter("snapshots", "Snapshots that this replica stored.")
        self.leases_expired = self._counter(
            "leases_expired", "Instances that this replica removed because their lease ran out."
        )
        self.rollout_decisions = self._counter(
            "rollout_decisions", "Decisions that this replica made, by the state after.", "state"
        )
        self.action_attempts = self._counter(
            "action_attempts", "Attempts to deliver an event to an action.", "action", "outcome"
        )
        self.traffic_gaps = self._counter("traffic_report_gaps", "Times that counts were lost.")
        self.traffic_unkept = self._counter(
            "traffic_unkept_requests", "Reported requests that the recent traffic had no room for."
        )

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"turnout_{name}", meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(
            f"turnout_{name}_seconds", meaning, labels, registry=self.registry, buckets=_SECONDS
        )
