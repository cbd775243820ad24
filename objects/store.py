"""Reading and compare-and-set on the stream, which keeps the last message of each object.

Every read asks the stream's leader. Direct get may lag; and it and consumers send a stored message
to any subject that is asked for, with which this service's NATS user could write the log.
"""

import contextlib
import logging

import msgspec
from msgspec import Struct

from objects.problems import unavailable
from objects.records import Record, decode_record
from shared import subjects
from shared.bus import Bus, BusError, NoAnswerError
from shared.log.reader import NO_MESSAGE, JetStreamError, StoredMessage, read_answer

log = logging.getLogger(__name__)

DELETION_SECONDS = 3600  # how long the stream remembers one

_CALL_SECONDS = 5.0
_WRONG_SEQUENCE = (10071, 10164)


class Stored(Struct, frozen=True):
    sequence: int
    record: Record


class Extent(Struct, frozen=True):
    created: str  # differs if the stream was made anew
    first: int
    last: int


class _State(Struct):
    first_seq: int
    last_seq: int


class _Cluster(Struct):
    leader: str = ""


class _Info(Struct):
    created: str
    state: _State
    cluster: _Cluster | None = None


class _Found(Struct):
    message: StoredMessage


class _Acknowledgement(Struct):
    seq: int


class Store:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def extent(self) -> Extent:
        info = read_answer(await self._ask("INFO", {}), _Info)
        if info.cluster and not info.cluster.leader:  # then any member answers
            raise BusError("the store has no leader")
        return Extent(info.created, info.state.first_seq, info.state.last_seq)

    async def get(self, id: str) -> Stored | None:
        """Its record may be that of a deletion."""
        message = await self._message({"last_by_subj": _subject(id)})
        record = decode_record(message.data) if message else None
        return Stored(message.seq, record) if message and record else None

    async def at_or_after(self, sequence: int) -> StoredMessage | None:
        return await self._message({"seq": sequence, "next_by_subj": _subject("*")})

    async def put(self, record: Record, expected: int) -> Stored | None:
        """None if the object's last message is no longer the expected one. 0 expects none."""
        headers = {"Nats-Expected-Last-Subject-Sequence": str(expected)}
        if record.is_deleted:
            headers["Nats-TTL"] = f"{DELETION_SECONDS}s"
        data = msgspec.json.encode(record)
        try:
            answer = await self._bus.request(
                _subject(record.id), data, headers=headers, timeout=_CALL_SECONDS
            )
            return Stored(read_answer(answer, _Acknowledgement).seq, record)
        except JetStreamError as error:
            if error.code in _WRONG_SEQUENCE:
                return None
            log.warning("the store refused an object", extra={"cause": str(error)})
            raise
        except NoAnswerError:
            with contextlib.suppress(BusError):
                if (stored := await self.get(record.id)) and stored.record == record:
                    return stored
            detail = "the store did not answer, and may still take this write; read before retrying"
            raise unavailable(detail) from None

    async def _message(self, query: dict[str, int | str]) -> StoredMessage | None:
        try:
            return read_answer(await self._ask("MSG.GET", query), _Found).message
        except JetStreamError as error:
            if error.code == NO_MESSAGE:
                return None
            raise

    async def _ask(self, call: str, query: dict[str, int | str]) -> bytes:
        subject = f"$JS.API.STREAM.{call}.{subjects.OBJECT_STREAM}"
        return await self._bus.request(subject, msgspec.json.encode(query), timeout=_CALL_SECONDS)


def _subject(id: str) -> str:
    return f"{subjects.OBJECTS}.{id}"
