"""Which requests an extension applies to, and what their resource is called.

A binding holds if any service could take the request for one that it names. Running an extension
once too often is harmless; a spelling that gets round it is not.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import quote_from_bytes, unquote_to_bytes

from shared.matching.canonical import canonical_segment
from shared.matching.spellings import climbs, readings
from shared.matching.templates import parse_path_prefix
from shared.resources.extensions import BindsTo
from shared.urls import parse_url

METHOD_OVERRIDES = (b"x-http-method-override", b"x-http-method", b"x-method-override")

_UNRESERVED = re.compile(rb"%(?:[46][1-9A-Fa-f]|[57][0-9Aa]|3[0-9]|2[DdEe]|5[Ff]|7[Ee])")
_NEXT_SEGMENT = re.compile(rb"/+([^/]+)")
_STRAY_PERCENT = re.compile(rb"%(?![0-9A-Fa-f]{2})")


class Binding:
    def __init__(self, binds_to: BindsTo, resource_base: str | None = None) -> None:
        self.service_id = binds_to.service_id
        self.types = with_subclasses(binds_to.types, binds_to.sub_class_of)
        self.prefix = in_uri(binds_to.path_prefix.encode()).removesuffix("/")
        segments = parse_path_prefix(binds_to.path_prefix).segments
        self._segments = [each[0].text.casefold() for each in segments if each]
        self._methods = {method.upper().encode() for method in binds_to.methods}
        if b"GET" in self._methods:
            self._methods.add(b"HEAD")
        self._base = resource_base and _base_of_prefix(resource_base, self.prefix)

    def takes(self, methods: set[bytes]) -> bool:
        return not self._methods or not self._methods.isdisjoint(methods)

    def below(self, paths: list[bytes]) -> bytes | None:
        """What follows the prefix in the first of these that has it."""
        for path in paths:
            at = 0
            for wanted in self._segments:
                segment = _NEXT_SEGMENT.match(path, at)
                if not segment or canonical_segment(segment[1]).decode().casefold() != wanted:
                    break
                at = segment.end()
            else:
                return b"" if path == b"*" else path[at:]
        return None

    def overlaps(self, other: "Binding") -> bool:
        """Whether some path and method are bound by both."""
        is_nested = all(a == b for a, b in zip(self._segments, other._segments, strict=False))
        return is_nested and (not other._methods or self.takes(other._methods))

    def resource(self, site: str, below: bytes) -> str:
        """`site` is how the client names the service's root."""
        return (self._base or site + self.prefix) + in_uri(below)


def possible_methods(method: bytes, headers: Iterable[tuple[bytes, bytes]]) -> set[bytes]:
    """All that a service might take a request for."""
    methods = {method.upper()}
    for name, value in headers:
        if name.lower().replace(b"_", b"-") in METHOD_OVERRIDES:
            methods.update(each.strip().upper() for each in value.split(b","))
    return methods


def without_overrides(headers: Iterable[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    """With these a service would act on another method than the one that a guard has checked."""
    return [each for each in headers if each[0].lower().replace(b"_", b"-") not in METHOD_OVERRIDES]


def spellings(path: bytes) -> list[bytes]:
    """The path and its readings, those first that climb nowhere. Raises `TooAmbiguousError`."""
    others = readings(path)
    return sorted([path, *others], key=climbs) if others else [path]


def in_uri(path: bytes) -> str:
    """Fit for a header, and with nothing escaped needlessly (RFC 3986, 6.2.2.2)."""
    if b"%" in path:
        path = _STRAY_PERCENT.sub(b"%25", path)
        path = _UNRESERVED.sub(lambda escape: unquote_to_bytes(escape[0]), path)
    return quote_from_bytes(path, "%/!$&'()*+,;=:@")


def with_subclasses(
    types: tuple[str, ...], sub_class_of: dict[str, tuple[str, ...]]
) -> frozenset[bytes]:
    subclasses = defaultdict(list)
    for subclass, superclasses in sub_class_of.items():
        for superclass in superclasses:
            subclasses[superclass].append(subclass)
    closed = list(types)
    for each in closed:
        closed += subclasses.pop(each, ())
    return frozenset(each.encode() for each in closed)


def _base_of_prefix(base: str, prefix: str) -> str:
    """A base whose path begins the prefix is where the same paths are served. Any other one
    stands for the prefix."""
    base, path = base.removesuffix("/"), parse_url(base).path.removesuffix("/")
    return base + prefix.removeprefix(path) if f"{prefix}/".startswith(f"{path}/") else base
