"""Exposed URIs: which extension one names, and what that extension's service gets."""

from collections.abc import Mapping
from typing import TypeVar

from shared.matching.canonical import canonical_segment

ROOT = b"/services"

T = TypeVar("T")


def parse_exposed(by_name: Mapping[bytes, T], path: bytes) -> tuple[T, bytes | None, bytes] | None:
    """The extension, its resource if it is scoped to one, and the rest. None leaves the path to
    the bound service."""
    if not path.startswith(ROOT + b"/"):
        return None
    segments = path.removeprefix(ROOT).split(b"/")
    for at, segment in enumerate(segments):
        if found := by_name.get(canonical_segment(segment)):
            return found, b"/".join(segments[:at]), b"/".join([b"", *segments[at + 1 :]])
    found = by_name.get(b"/" + canonical_segment(segments[1]))
    return (found, None, b"/".join([b"", *segments[2:]])) if found else None


def service_target(service_path: str, rest: str) -> str:
    """`rest` is what follows the exposed URI, with the query."""
    return (service_path.removesuffix("/") if rest.startswith("/") else service_path) + rest
