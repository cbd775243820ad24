"""`turnout up`: a whole cluster on one machine, each part in a process of its own.

A part is one member of the cluster: NATS, the control plane, a router, the objects service or a
demo service. A child is the process that runs it.

main.py      the order in which parts start and stop
settings.py  the flags
parts.py     each part's command and environment
child.py     keeping one part running
lifeline.py  ending a child whose launcher was killed
nats.py      finding nats-server, and its configuration
ports.py     which port each part gets
lock.py      one launcher for each data directory
api.py       the launcher's own calls to the cluster
demo.py      what `--demo` registers
banner.py    what is printed once all is ready
console.py   output that never holds the launcher up
"""
