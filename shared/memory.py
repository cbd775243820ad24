"""Keeping the cycle collector's pauses short, however large the catalog is."""

import gc
from time import thread_time

LONGEST_SECONDS = 0.005

_started = 0.0


def keep_collections_short() -> None:
    """What survives a collection that took too long is never walked again.

    Counting references still frees it, so only a cycle among such objects would stay. Tables,
    connections and exchanges end without one.
    """
    gc.freeze()
    gc.set_threshold(5000, 4, 4)
    gc.callbacks.append(_time_collection)


def _time_collection(phase: str, _: object) -> None:
    global _started
    if phase == "start":
        _started = thread_time()
    elif thread_time() - _started > LONGEST_SECONDS:
        gc.freeze()
