"""Ending a child when its parent is killed and cannot do so itself."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1


def lifeline() -> Callable[[], None] | None:
    """A `preexec_fn`, where the system has the means. Start the child from the main thread."""
    if sys.platform != "linux":
        return None
    # Looked up before the fork: afterwards, another thread's locks may be held for good.
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def tie() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:  # it died before the tie was made
            os._exit(1)

    return tie
