"""Ports that nothing else will take, not even a test run beside this one."""

import random
import socket

_claims = []


def free_port():
    # Below the ephemeral range, so no outgoing connection takes it. A UDP socket on the same
    # number, held to the end, is the claim that other test processes see.
    chance = random.SystemRandom()
    while True:
        port = chance.randrange(10_000, 20_000)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port


def free_address():
    return f"127.0.0.1:{free_port()}"


def split(address):
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)
