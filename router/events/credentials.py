"""What is kept out of an event: fields whose names suggest a credential, and their values
wherever else they turn up, as in the reply of a service that echoes headers."""

import re
from collections.abc import Iterable

from shared.resources.sources import CREDENTIAL_HEADERS

REMOVED = b"[removed]"

_KNOWN = {*(each.encode() for each in CREDENTIAL_HEADERS), b"set-cookie"}
_WORD_START = re.compile(rb"(?<=[a-z])(?=[A-Z])")
_SUGGESTIVE = re.compile(
    rb"(?:\A|[^a-z])(?:(?<!idempotency-)key|auth|authorization|sid|sig|pwd)(?:[^a-z]|\Z)"
    rb"|apikey|token|secret|passw|cookie|session|signature|credential|jwt|assertion"
    rb"|sec-websocket-protocol"
)
_PATH_PARAMETER = re.compile(rb";([^/;=]*)=[^/;]*")
_SEPARATORS = re.compile(rb'[\s;,="]+')
# Shorter values are too likely to be ordinary words of a body.
_SURE_LENGTH, _SUSPECT_LENGTH = 6, 16
_MAX_VALUES = 32

Fields = list[tuple[bytes, bytes]]


def is_credential(name: bytes) -> bool:
    return _SUGGESTIVE.search(_WORD_START.sub(b"-", name).lower()) is not None


def without_session(path: bytes) -> bytes:
    return _PATH_PARAMETER.sub(lambda each: b"" if is_credential(each[1]) else each[0], path)


class Scrubber:
    def __init__(self) -> None:
        self._values: dict[bytes, None] = {}

    def sift(self, fields: Iterable[tuple[bytes, bytes]]) -> Fields:
        """Those that are no credentials. The others are remembered."""
        kept = []
        for name, value in fields:
            if not is_credential(name):
                kept.append((name, value))
                continue
            lowered, value = name.lower(), value.strip()
            parts = [each for each in _SEPARATORS.split(value) if len(each) >= _SUSPECT_LENGTH]
            if lowered in _KNOWN:
                parts += [value, *([] if b"cookie" in lowered else value.split()[-1:])]
            for part in sorted(parts, key=len, reverse=True):
                if len(part) >= _SURE_LENGTH and len(self._values) < _MAX_VALUES:
                    self._values[part] = None
        return kept

    def scrub(self, data: bytes) -> bytes:
        for value in self._values:
            data = data.replace(value, REMOVED)
        return data
