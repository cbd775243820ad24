"""Started by the supervisor, with the descriptor of their link as the only argument."""

import signal
import socket
import sys

import uvloop

from router.worker.main import serve

# A terminal or a service manager signals the whole group, and the supervisor orders the stop.
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
uvloop.run(serve(socket.socket(fileno=int(sys.argv[1]))))
