"""A figure counts only if the proxy did the work. Each check raises `BenchError` otherwise.

When the load stops, each connection may have one request under way that one side has counted and
the other has not. That is all the slack that is allowed.
"""

from collections import Counter
from collections.abc import Mapping

from bench import BenchError
from bench.load import Summary, Workload


def all_were_served(summary: Summary, served: Counter[str], workload: Workload) -> None:
    if summary.bad_statuses or summary.socket_errors:
        raise BenchError(
            f"{summary.bad_statuses} replies were errors, and {summary.socket_errors} "
            "connections failed or timed out"
        )
    if not 0 < summary.requests <= served.total() <= summary.requests + workload.connections:
        raise BenchError(
            f"the client got {summary.requests} replies, "
            f"but the backend sent {served.total()} with status 200"
        )


def split_by_weight(served: Counter[str], weights: Mapping[str, int], slack: int) -> None:
    whole = sum(weights.values())
    for version, weight in weights.items():
        due = served.total() * weight / whole
        if abs(served[version] - due) > slack:
            raise BenchError(f"{version} served {served[version]} requests instead of {due:.0f}")


def metrics_agree(counted: Counter[str], served: Counter[str], workload: Workload) -> None:
    if ((served - counted) + (counted - served)).total() > workload.connections:
        raise BenchError(f"/metrics counted {dict(counted)}, but the backend sent {dict(served)}")
