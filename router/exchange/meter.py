"""A worker's counts: plain numbers, which the supervisor collects and adds up."""

from router.link import Series
from shared.traffic import DURATION_BUCKETS

NO_SERVICE = ("", "")

_BOUNDS = list(DURATION_BUCKETS)


class Tally:
    def __init__(self) -> None:
        self.statuses: dict[int, int] = {}
        self.durations: list[int] = [0] * (len(_BOUNDS) + 1)
        self.seconds: float = 0.0
        self.ratios: dict[str, int] = {}
        self.failures: dict[str, int] = {}
        self.errors: dict[str, int] = {}
        self.retries: int = 0

    def count_request(self, status: int, seconds: float, ratio: str | None) -> None:
        self.statuses[status] = self.statuses.get(status, 0) + 1
        self.seconds += seconds
        bucket: int = 0
        bound: float
        for bound in _BOUNDS:
            if seconds <= bound:
                break
            bucket += 1
        self.durations[bucket] += 1
        if ratio is not None:
            self.ratios[ratio] = self.ratios.get(ratio, 0) + 1

    def count_failure(self, reason: str) -> None:
        self.failures[reason] = self.failures.get(reason, 0) + 1

    def count_retry(self) -> None:
        self.retries += 1

    def count_error(self, code: str) -> None:
        self.errors[code] = self.errors.get(code, 0) + 1


class Meter:
    def __init__(self) -> None:
        self._tallies: dict[tuple[str, str], Tally] = {}

    def tally(self, series: tuple[str, str]) -> Tally:
        tally: Tally | None = self._tallies.get(series)
        if tally is None:
            tally = self._tallies[series] = Tally()
        return tally

    def take(self) -> list[Series]:
        """What was counted since the last time."""
        tallies, self._tallies = self._tallies, {}
        return [
            Series(
                *series,
                t.statuses,
                t.durations,
                t.seconds,
                t.ratios,
                t.failures,
                t.errors,
                t.retries,
            )
            for series, t in tallies.items()
        ]
