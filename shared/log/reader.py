"""Reading commits from the store.

Every read is a JetStream API request that the stream's leader answers, so it sees each
acknowledged write and needs no consumer.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from shared import subjects
from shared.bus import Bus, BusError
from shared.catalog import Changes
from shared.log.commits import Blob, Commit, DamagedCommitError, decode_commit, unpack_changes

T = TypeVar("T")

NO_STREAM = 10059
NO_MESSAGE = 10037

_COMMITS_AT_ONCE = 32
_PARTS_AT_ONCE = 4
_MAX_STRAYS = 1000
_LARGE_BYTES = 64 * 1024


class JetStreamError(BusError):
    def __init__(self, code: int, description: str) -> None:
        super().__init__(f"JetStream answered: {description}")
        self.code = code


class MissingCommitError(Exception):
    """A commit or its blob was purged, or the log is not the one that the reader came from."""


class StreamState(Struct, frozen=True):
    first_seq: int = 0
    last_seq: int = 0
    last_ts: str = ""


class _Failure(Struct):
    err_code: int = 0
    description: str = ""


class _Answer(Struct):
    error: _Failure | None = None


class _Message(Struct):
    data: bytes = b""


class _Stored(Struct):
    message: _Message


class _Info(Struct):
    state: StreamState


def read_answer(answer: bytes, type: type[T]) -> T:
    """Decode an answer of JetStream's, or raise the error that it holds."""
    if failure := msgspec.json.decode(answer, type=_Answer).error:
        raise JetStreamError(failure.err_code, failure.description)
    return msgspec.json.decode(answer, type=type)


class LogReader:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def state(self) -> StreamState | None:
        """None if there is no stream."""
        info = await self._ask(f"INFO.{subjects.LOG_STREAM}", {}, _Info)
        return info.state if info else None

    async def newest(self, state: StreamState) -> Commit | None:
        oldest = max(state.first_seq, state.last_seq - _MAX_STRAYS, 1)
        for revision in range(state.last_seq, oldest - 1, -1):
            if commit := await self._commit(revision):
                return commit
        return None

    async def commits(self, first: int, last: int) -> list[Commit]:
        """The commits that are still stored between two revisions, both included."""
        found = await _in_batches(self._commit, range(first, last + 1), _COMMITS_AT_ONCE)
        return [commit for commit in found if commit]

    async def snapshot(self) -> Commit | None:
        data = await self._get(subjects.BLOB_STREAM, {"last_by_subj": subjects.SNAPSHOT})
        return None if data is None else decode_commit(data)

    async def changes(self, commit: Commit) -> Changes:
        packed = commit.changes
        if isinstance(packed, Blob):
            names = [f"{subjects.BLOBS}.{packed.id}.{part}" for part in range(packed.parts)]
            packed = b"".join(await _in_batches(self._part, names, _PARTS_AT_ONCE))
        if len(packed) > _LARGE_BYTES:
            # On the loop this would hold up pings and reports for seconds.
            return await asyncio.to_thread(unpack_changes, packed)
        return unpack_changes(packed)

    async def _commit(self, revision: int) -> Commit | None:
        data = await self._get(subjects.LOG_STREAM, {"seq": revision})
        try:
            commit = decode_commit(data or b"")
        except DamagedCommitError:
            # Commits chain by parent, so a stray message is passed over and a lost one is noticed.
            return None
        return commit if commit.head.revision == revision else None

    async def _part(self, subject: str) -> bytes:
        data = await self._get(subjects.BLOB_STREAM, {"last_by_subj": subject})
        if data is None:
            raise MissingCommitError(f"{subject} is not in the store")
        return data

    async def _get(self, stream: str, query: dict[str, Any]) -> bytes | None:
        stored = await self._ask(f"MSG.GET.{stream}", query, _Stored)
        return stored.message.data if stored else None

    async def _ask(self, call: str, query: dict[str, Any], type: type[T]) -> T | None:
        answer = await self._bus.request(f"$JS.API.STREAM.{call}", msgspec.json.encode(query))
        try:
            return read_answer(answer, type)
        except JetStreamError as error:
            if error.code in (NO_STREAM, NO_MESSAGE):
                return None
            raise


async def _in_batches(
    fetch: Callable[[Any], Awaitable[T]], keys: Sequence[Any], size: int
) -> list[T]:
    results: list[T] = []
    for start in range(0, len(keys), size):
        results += await asyncio.gather(*map(fetch, keys[start : start + size]))
    return results
