"""What routers, the control plane and the objects service share. The words used everywhere:

route      a service's entry: its host, default version, prefixes and policy
ratio      a weight for a range of a service's versions
instance   one running copy of a service: version, address, node
endpoint   a host, path and conditions, and what answers them
catalog    all resources at one revision
commit     one atomic change to the catalog, and one message of the log
table      a router's compiled form of the catalog
exchange   one request and its response on their way through a router
fleet      the routers that are running
"""
