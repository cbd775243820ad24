"""What one run measures, and for how long."""

from collections.abc import Mapping
from typing import Self

import msgspec
from msgspec import Struct

from bench.contenders.contender import Contender
from bench.processes import Cores

_LEAST = 10


class Plan(Struct, frozen=True):
    contenders: Mapping[str, Contender]
    rounds: int
    seconds: int
    cores: Cores
    scale: float = 1.0
    soak_minutes: float = 10.0
    failures: list[str] = []  # what could not be measured, so far

    def sized(self, count: int) -> int:
        """How many routes, connections or routers stand for the `count` that a target names."""
        return max(_LEAST, round(count * self.scale))

    def without_variants(self) -> Self:
        """Only one set-up of each proxy."""
        plain = {name: each for name, each in self.contenders.items() if "-" not in name}
        return msgspec.structs.replace(self, contenders=plain)
