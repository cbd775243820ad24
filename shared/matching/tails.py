"""The rests of templates that need a regex, all matched in one pass over the rest of a path."""

from typing import Any

from shared.matching.leaves import Leaf
from shared.matching.regexes import compile_set

_AT_ONCE = 1000  # patterns in one RE2 set; a change compiles only its own set again


class Tails:
    """Those that begin with the same static text."""

    def __init__(self) -> None:
        self.leaves: dict[str, Leaf] = {}  # by the template's shape
        self._batches: list[_Batch] = []

    def matching(self, rest: bytes) -> list[Leaf]:
        return [leaf for batch in self._batches for leaf in batch.matching(rest)]

    def add(self, shape: str, pattern: str, leaf: Leaf) -> None:
        batch = next((each for each in self._batches if len(each.patterns) < _AT_ONCE), None)
        if batch is None:
            self._batches.append(batch := _Batch())
        self.leaves[shape] = leaf
        batch.patterns[leaf], batch.sets = pattern, None

    def remove(self, shape: str) -> None:
        leaf = self.leaves.pop(shape)
        batch = next(each for each in self._batches if leaf in each.patterns)
        del batch.patterns[leaf]
        batch.sets = None
        if not batch.patterns:
            self._batches.remove(batch)


class _Batch:
    def __init__(self) -> None:
        self.patterns: dict[Leaf, str] = {}
        self.sets: list[tuple[Any, list[Leaf]]] | None = None  # compiled when first needed

    def matching(self, rest: bytes) -> list[Leaf]:
        if self.sets is None:
            self.sets = self._compiled(list(self.patterns))
        return [leaves[index] for each, leaves in self.sets for index in each.Match(rest) or ()]

    def _compiled(self, leaves: list[Leaf]) -> list[tuple[Any, list[Leaf]]]:
        try:
            return [(compile_set([self.patterns[leaf] for leaf in leaves]), leaves)]
        except ValueError:  # too large together; each was checked alone
            if len(leaves) == 1:
                raise
            half = len(leaves) // 2
            return self._compiled(leaves[:half]) + self._compiled(leaves[half:])
