"""The data plane. A router is a supervisor process and its workers.

From the top down, each package builds on those below it. Only the worker's context and the table
reach up, to hold the state of events and access.

supervisor/  follows the log, plans each service, reports to the fleet, serves the admin port
worker/      one process that serves traffic from the plans it is sent
pages/       /spec and /docs: merged by the supervisor, and served by workers
building/    compiling plans and resources into the table
filters/     what endpoints and routes do to a request besides forwarding it
access/      who a caller is, and the guards that a path must satisfy
external/    what an edge calls outside the catalog: sources, token servers and key sets
events/      what endpoints throw, and the calls of actions
extensions/  bindings, engines, and the rules by which an extension's answer is applied
detours/     coroutines for the filters that must wait
exchange/    the phases of one request: match, filter, choose, forward, retry, record
routing/     the table, and the choice of a version and an instance
upstreams/   where requests go: connections, DNS, health
http1/       HTTP/1.1 towards clients and upstreams
relay/       messages and their flow between two connections, free of any wire format
"""
