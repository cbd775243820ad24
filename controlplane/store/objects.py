"""The stream of objects. A user who may create a stream can have it republish into the log, so the
objects service may not, and the control plane does it."""

import asyncio

from controlplane.store.streams import Streams
from shared.bus import BusError

_LOOK_SECONDS = 2.0
_RETRY_SECONDS = 0.2


async def provide_for_objects(streams: Streams) -> None:
    while True:
        try:
            await streams.ensure_objects()
        except BusError:  # the watch on the log reports a store that is away
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            await asyncio.sleep(_LOOK_SECONDS)
