"""One launcher for each data directory: two NATS servers on one store would ruin it."""

import contextlib
import fcntl
import time
from collections.abc import Iterator
from pathlib import Path

from shared.startup import StartupError

_PATIENCE_SECONDS = 0.5  # the children of a killed launcher take a moment to follow it


@contextlib.contextmanager
def locked(data_dir: Path) -> Iterator[int]:
    """Gives the lock's descriptor. The lock lasts until every process that has it is gone."""
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with (data_dir / "lock").open("ab") as file:
        while not _take(file.fileno()):
            if time.monotonic() > deadline:
                raise StartupError(
                    f"another `turnout up` is using {data_dir}; stop it, or change --data-dir"
                )
            time.sleep(0.05)
        yield file.fileno()


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
