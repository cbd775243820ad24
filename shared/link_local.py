"""Addresses that mean "this machine's own link", where clouds hand out a node's credentials."""

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

# Two clouds serve their metadata outside the link-local ranges.
_METADATA = (ip_address("fd00:ec2::254"), ip_address("100.100.100.200"))
# IPv6 addresses that end in the IPv4 address which they reach: RFC 4291, 2765, 6052 and 8215.
_CARRIERS = tuple(
    map(ip_network, ("::/96", "::ffff:0:0/96", "::ffff:0:0:0/96", "64:ff9b::/96", "64:ff9b:1::/48"))
)


def is_link_local(ip: str) -> bool:
    """`ip` is numeric, as a resolver gives it. Anything else raises `ValueError`."""
    address = ip_address(ip.partition("%")[0])
    if isinstance(address, IPv6Address):
        if any(address in network for network in _CARRIERS):
            address = IPv4Address(address.packed[-4:])
        else:
            address = address.sixtofour or address
    return address.is_link_local or address in _METADATA
