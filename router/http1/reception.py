"""What all of a worker's client connections share: limits, a clock, and where requests go."""

import ipaddress
from time import monotonic

from router.http1.heads import RequestReader
from router.relay.flow import Dispatcher
from router.relay.origin import Origin
from router.settings import RouterSettings
from shared.reports import Mode


class Reception:
    def __init__(self, dispatcher: Dispatcher, settings: RouterSettings, capacity: int) -> None:
        self.dispatcher: Dispatcher = dispatcher
        self.heads: RequestReader = RequestReader(settings.mode is Mode.NODE)
        self.head_timeout: float = settings.head_timeout
        self.idle_timeout: float = settings.idle_timeout
        self.capacity: int = capacity
        self.now: float = monotonic()  # as of the last tick
        self.draining: bool = False
        self._trusted: list[ipaddress.IPv4Network | ipaddress.IPv6Network] = [
            ipaddress.ip_network(network) for network in settings.trusted_proxies
        ]

    def origin(self, address: str, scheme: bytes) -> Origin:
        if address.startswith("::ffff:") and "." in address:  # IPv4, on a dual-stack socket
            address = address[7:]
        return Origin(address.partition("%")[0], scheme, self.trusts(address))

    def trusts(self, address: str) -> bool:
        if not self._trusted:
            return False
        ip = ipaddress.ip_address(address)
        ip = getattr(ip, "ipv4_mapped", None) or ip
        return any(ip in network for network in self._trusted)
