"""Writes at a fixed rate, made while something else is measured."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

_AT_ONCE = 32


@contextlib.contextmanager
def at_rate(rate: float, change: Callable[[int], object]) -> Iterator[list[float]]:
    """Calls `change` with 0, 1, 2 and so on. The list gains the time at which each call ends."""
    stop = threading.Event()
    ended: list[float] = []
    calls: list[Future[None]] = []

    def call(number: int) -> None:
        change(number)
        ended.append(time.monotonic())

    def keep_time() -> None:
        started = time.monotonic()
        while not stop.wait(started + len(calls) / rate - time.monotonic()):
            calls.append(threads.submit(call, len(calls)))

    with ThreadPoolExecutor(_AT_ONCE + 1) as threads:
        clock = threads.submit(keep_time)
        try:
            yield ended
        finally:
            stop.set()
            clock.result()
            threads.shutdown(cancel_futures=True)
    for each in calls:
        if not each.cancelled():
            each.result()
