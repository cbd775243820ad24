"""Real processes and sockets for tests, all on loopback."""
