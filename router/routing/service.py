"""One service of a table: its policy, and the rotations that its traffic is split among."""

from router.routing.rotation import Rotation
from router.routing.split import Split
from router.upstreams.backend import Backend
from shared.resources import Route
from shared.versions import Version

RETRY_RESERVE = 100.0
RETRIES_PER_REQUEST = 0.2


class Traffic:
    """What a service keeps from one table to the next."""

    def __init__(self) -> None:
        self.split: Split = Split()
        self.in_flight: int = 0
        self.retry_budget: float = RETRY_RESERVE

    def enter(self) -> None:
        self.in_flight += 1
        self.retry_budget = min(self.retry_budget + RETRIES_PER_REQUEST, RETRY_RESERVE)

    def spend_retry(self) -> bool:
        if self.retry_budget < 1:
            return False
        self.retry_budget -= 1
        return True


class Service:
    def __init__(self, route: Route, traffic: Traffic) -> None:
        self.id: str = route.service_id
        self.route: Route = route
        self.traffic: Traffic = traffic
        self.backends: dict[str, Backend] = {}  # by instance id
        self.versions: dict[Version, Rotation] = {}
        self.shares: list[Rotation] = []  # the heaviest first; none has weight 0
        self.max_in_flight: int = route.max_in_flight or 1 << 62
        self._by_ratio: dict[str | None, Rotation] = {}

    def next_share(self, now: float) -> Rotation:
        """A share without a usable instance leaves its turns to the others, by their weights."""
        if len(self.shares) == 1:
            return self.shares[0]
        changed: bool = False
        share: Rotation
        for share in self.shares:
            if share.is_usable(now) != share.weighed:
                share.weighed = not share.weighed
                changed = True
        if changed:
            self._weigh()
        if not self._by_ratio:
            return self.shares[0]
        return self._by_ratio[self.traffic.split.next()]

    def any_instance(
        self, first: Rotation, now: float, passed_over: list[Backend] | None
    ) -> tuple[Rotation, Backend] | None:
        """A usable instance of `first`, else of another share, else any that might be back."""
        rotations = self._alternatives(first)
        for rotation in rotations:
            if backend := rotation.next(now, passed_over):
                return rotation, backend
        for rotation in rotations:
            if backend := rotation.last_resort(passed_over):
                return rotation, backend
        return None

    def has_usable(self, first: Rotation, now: float) -> bool:
        return any(rotation.is_usable(now) for rotation in self._alternatives(first))

    def unusable_instances(self, now: float) -> list[str]:
        return [key for key, backend in self.backends.items() if not backend.is_usable(now)]

    def _alternatives(self, first: Rotation) -> list[Rotation]:
        """Only what a ratio chose may go to another version: a pin is exact."""
        others = self.shares if first.ratio is not None else []
        return [first, *[share for share in others if share is not first]]

    def _weigh(self) -> None:
        usable = [share for share in self.shares if share.weighed]
        self._by_ratio = {share.ratio: share for share in usable}
        if usable:
            self.traffic.split.weigh({str(share.ratio): share.weight for share in usable})
