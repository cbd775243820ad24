"""What every process does as it starts: take its ports, and say plainly if it cannot."""

import errno
import os
import signal
import socket
from typing import TYPE_CHECKING

from shared.addresses import Address

if TYPE_CHECKING:
    import asyncio

BACKLOG = 4096


class StartupError(Exception):
    """The operator's to mend: shown as one line, without a traceback."""


def listen(address: Address, flag: str, *, reuse_port: bool = False) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
        # `localhost` may name both families, and not every machine has IPv6.
        family, _, _, _, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return socket.create_server(
            place,
            family=family,
            backlog=BACKLOG,
            reuse_port=reuse_port,
            dualstack_ipv6=address.host == "::" and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            message = f"{address} is already in use; stop what listens there, or change {flag}"
        else:
            code = error.errno or 0
            cause = os.strerror(code) if code > 0 else error.strerror
            message = f"cannot listen on {address}: {cause}; change {flag}"
        raise StartupError(message) from None


def stop_requested() -> "asyncio.Event":
    """An event that SIGTERM and SIGINT set."""
    import asyncio  # here, since every command imports this module and most need no loop

    event = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event
