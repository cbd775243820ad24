"""Simulated routers: a real connection, follower and reporter each, and no workers."""

ROUTERS_PER_EDGE = 20
SERVICES_IN_USE = 50
