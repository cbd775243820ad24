"""The data plane. A router is a supervisor process and its workers.

supervisor/  follows the log, plans each service, reports to the fleet, serves the admin port
worker/      one process that serves traffic from the plans it is sent
routing/     the table, and the choice of a version and an instance
exchange/    one request's way through a worker, free of any wire format
upstreams/   where requests go: pools, DNS, health
http1/       HTTP/1.1 towards clients and upstreams
"""
