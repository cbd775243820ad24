"""What keeps a request from slipping past a guarded endpoint to an open one.

A host has a fence while it has a guarded endpoint, and other hosts pay nothing. A request goes to
the endpoint that it matches, but must also satisfy the guard of whatever a service could take its
path for. Where a guarded endpoint is set aside, its paths are closed.
"""

from collections import Counter
from collections.abc import Container, Iterator
from typing import Any

from shared.matching.asked import Asked
from shared.matching.canonical import canonical_path
from shared.matching.criteria import Conditions, Criteria
from shared.matching.groups import Group, Member
from shared.matching.matcher import Node, Site
from shared.matching.spellings import readings
from shared.matching.templates import Rank, Template


class ClosedError(Exception):
    """The path may belong to a guarded endpoint that is set aside."""


class Closure:
    """The paths of a guarded endpoint that is set aside. Unless `is_exact`, a wider set of them."""

    def __init__(self, host: str, template: Template, is_exact: bool) -> None:
        self.criteria = Criteria(host, template, (), Conditions((), (), 0), (), ())
        self._is_exact = is_exact
        self._tree = Node()
        self._tree.update(Member("", self.criteria, None), 0, True)

    def holds(self, path: bytes, asked: Asked, found: Group | None) -> bool:
        """Whether the endpoint might have won this path against what was found in its absence."""
        own = self._tree.find(path, 0, asked, None)
        if own is None or found is None or not self._is_exact:
            return own is not None
        ours, theirs = _width(self.criteria.host), _width(found.members[0].criteria.host)
        return (ours, own.order[:2]) <= (theirs, found.order[:2])


class Fence:
    def __init__(self) -> None:
        self.guards: dict[str, Any] = {}  # filters, by their endpoint's key
        self.closures: dict[str, Closure] = {}
        self._words: dict[bytes, Counter[bytes]] = {}  # their literals, by those in lower case

    def note_words(self, template: Template, count: int) -> None:
        for segment in template.segments:
            if segment and segment[0].rank is Rank.STATIC:
                word = segment[0].text.encode()
                self._words.setdefault(word.lower(), Counter()).update({word: count})
                self._words[word.lower()] += Counter()  # drops what has reached 0
                if not self._words[word.lower()]:
                    del self._words[word.lower()]

    def recased(self, path: bytes) -> bytes:
        """With the case that guarded endpoints use, since many services ignore case."""
        segments = path.split(b"/")
        for index, segment in enumerate(segments):
            words = self._words.get(segment.lower())
            if words and segment not in words:
                segments[index] = min(words)
        return b"/".join(segments)


class Fences:
    def __init__(self) -> None:
        self.hosts: dict[str, Fence] = {}
        self._criteria: dict[str, Criteria] = {}

    def around(self, patterns: list[str], routed: Container[str]) -> list[Fence]:
        """Those of a host's patterns, up to the first whose route takes everything."""
        reached = [*(pattern in routed for pattern in patterns), True].index(True) + 1
        return [self.hosts[pattern] for pattern in patterns[:reached] if pattern in self.hosts]

    def put(self, key: str, criteria: Criteria | None, guard: Any) -> None:
        """`guard` is a filter or a `Closure`. Without `criteria`, it removes."""
        if old := self._criteria.pop(key, None):
            fence = self.hosts[old.host]
            fence.note_words(old.template, -1)
            fence.guards.pop(key, None)
            fence.closures.pop(key, None)
            if not (fence.guards or fence.closures):
                del self.hosts[old.host]
        if criteria is not None:
            self._criteria[key] = criteria
            fence = self.hosts.setdefault(criteria.host, Fence())
            fence.note_words(criteria.template, 1)
            (fence.closures if isinstance(guard, Closure) else fence.guards)[key] = guard


def further_guards(site: Site, asked: Asked, matched: Group | None) -> list[Any]:
    """Beside the matched endpoint's own. Raises `ClosedError` or `TooAmbiguousError`."""
    guards: dict[str, Any] = {}
    for path, group in _matches(site, asked, matched):
        for fence in site.fences:
            if any(each.holds(path, asked, group) for each in fence.closures.values()):
                raise ClosedError
            if group is not None and group is not matched:
                keys = [member.key for member in group.members if member.key in fence.guards]
                guards |= {key: fence.guards[key] for key in keys}
    for member in matched.members if matched else ():
        guards.pop(member.key, None)
    return list(guards.values())


def _matches(
    site: Site, asked: Asked, matched: Group | None
) -> Iterator[tuple[bytes, Group | None]]:
    """Each reading of the path, and what it matches."""
    sent = asked.path()
    own, *others = dict.fromkeys(map(canonical_path, [sent, *readings(sent)]))
    askings = [asked, asked.with_method(b"GET")] if asked.method == b"HEAD" else [asked]
    for each in askings:
        for path in own, *others:
            group = matched if each is asked and path is own else site.find(path, each)
            yield path, group
            for fence in site.fences:
                if (recased := fence.recased(path)) != path:
                    rival = site.find(recased, each)
                    wins = group is None or (rival is not None and rival.order < group.order)
                    yield recased, rival if wins else group


def _width(host: str) -> tuple[bool, int]:
    return host.startswith("*"), -len(host)
