"""Turnout beside other proxies, in one run. docs/performance.md gives the method.

scenarios/    what is measured: one file each
contenders/   who is measured: one file for each proxy
rounds.py     measuring contenders in turn
checks.py     what must hold for a figure to count
backend.py    the service behind every proxy
load.py       the client in front of it
nginx.py      running nginx, as the backend or a contender
processes.py  pinning processes, and reading what they cost
rollouts/     how rollouts decide, by itself: `python -m bench.rollouts`
report.py     medians and spread, as a table
"""


class BenchError(Exception):
    """A run that cannot be made, or whose figures would not be true."""
