"""What a try's outcome says about an instance. Whether to retry is a separate question."""

from router.relay.errors import Failure
from router.routing.rotation import Rotation
from router.upstreams.backend import Backend

# These count against a version in the metrics.
FAULTS = frozenset([Failure.REFUSED, Failure.CONNECT_TIMEOUT, Failure.BROKEN, Failure.TIMEOUT])


def on_status(rotation: Rotation, backend: Backend, status: int, now: float) -> None:
    if status != 500 and not 502 <= status <= 504:
        backend.health.on_success()
    elif backend.health.on_failure(now) and rotation.can_spare_one(now):
        # Only shunned: its version keeps its share, so a bad canary's errors stay in sight.
        backend.health.shun(now)


def on_failure(rotation: Rotation, backend: Backend, failure: Failure, now: float) -> None:
    """`failure` is what the router next to the instance saw."""
    if failure is Failure.TIMEOUT:
        on_status(rotation, backend, 504, now)
    elif failure is Failure.STALE:
        return
    elif backend.via_node and not failure.may_have_arrived:
        for each in rotation.beside(backend):
            each.health.on_refusal(now)
    elif failure is Failure.BROKEN and backend.health.on_failure(now):
        backend.health.take_out(now)
