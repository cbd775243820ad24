"""A network namespace of a test's own, in which any part can be cut off from NATS.

Every part runs under a group id of its own, by which the firewall knows its connections.
"""

import concurrent.futures
import ctypes
import itertools
import subprocess

_CLONE_NEWNET = 0x40000000
_RULES = """
flush ruleset
table inet faults {{
    chain out {{
        type filter hook output priority 0
        meta skgid {group} tcp dport {{ {ports} }} ct mark set {group}
        meta skgid {group} tcp sport {{ {ports} }} ct mark set {group}
        ct mark {group} drop
    }}
}}
"""


class Network:
    def __init__(self):
        self._groups = itertools.count(40_001)
        self.can_partition = ctypes.CDLL(None).unshare(_CLONE_NEWNET) == 0
        if self.can_partition:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)

    def prefix(self):
        """What a part's command starts with."""
        if not self.can_partition:
            return ()
        return "setpriv", "--keep-groups", "--regid", next(self._groups)

    def cut_off(self, part, ports):
        """Drop every packet of its connections to and from these ports, without a word."""
        self._load(_RULES.format(group=part.command[3], ports=", ".join(map(str, ports))))

    def heal(self):
        self._load("flush ruleset")

    def _load(self, rules):
        assert self.can_partition  # never the machine's own firewall
        subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)


def in_own_network(scenario):
    """A namespace belongs to a thread, and passes to the threads and processes that it starts."""
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        return thread.submit(lambda: scenario(Network())).result()
