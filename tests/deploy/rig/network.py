"""A pod network: a bridge in a namespace of the test's own, and a namespace for each pod.

Nothing in it has a route to anywhere else.
"""

import contextlib
import ctypes
import ipaddress
import os
import sys

from deploy.rig.tools import lacking, run, tool

_CLONE_NEWNET = 0x40000000
_OWN = "/proc/thread-self/ns/net"


@contextlib.contextmanager
def inside(namespace=None):
    """Moves this thread, and so what it starts, into this namespace or a new one."""
    libc = ctypes.CDLL(None)
    with open(_OWN) as before, open(namespace or _OWN) as target:
        if namespace:
            assert libc.setns(target.fileno(), _CLONE_NEWNET) == 0
        elif libc.unshare(_CLONE_NEWNET):
            lacking("the right to make network namespaces")
        try:
            yield
        finally:
            assert libc.setns(before.fileno(), _CLONE_NEWNET) == 0


class PodNetwork(contextlib.ExitStack):
    """Within its `with` block, the test is on the bridge, at `own_address`."""

    def __init__(self, subnet):
        super().__init__()
        if sys.platform != "linux" or os.geteuid():
            lacking("root on Linux, to make namespaces")
        self._ip = tool("ip", "iproute2")
        self._subnet = ipaddress.ip_network(subnet)
        self._hosts = map(str, self._subnet.hosts())
        self.own_address = self.new_address()

    def __enter__(self):
        self.enter_context(inside())
        self._bridge = self._hold_namespace()
        # A bridge would otherwise change its hardware address as ports join.
        self._configure("link add eth0 address 02:00:00:00:00:01 type bridge", self.own_address)
        return self

    def new_address(self):
        return next(self._hosts)

    def attach(self, address):
        """The path of a new namespace that has this address."""
        port = f"pod{int(ipaddress.ip_address(address)) % 65536}"
        with inside():
            path = self._hold_namespace()
            self._configure(f"link add eth0 type veth peer {port} netns {self._bridge}", address)
        run(self._ip, "link", "set", port, "master", "eth0", "up")
        return path

    def _hold_namespace(self):
        descriptor = os.open(_OWN, os.O_RDONLY)
        self.callback(os.close, descriptor)
        return f"/proc/{os.getpid()}/fd/{descriptor}"

    def _configure(self, make_link, address):
        at_once = "nodad" if self._subnet.version == 6 else ""
        commands = [
            make_link,
            f"address add {address}/{self._subnet.prefixlen} dev eth0 {at_once}",
            "link set eth0 up",
            "link set lo up",
        ]
        run(self._ip, "-batch", "-", input="\n".join(commands))
