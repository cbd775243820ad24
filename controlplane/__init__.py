"""The control plane: the API, and the only writer of the log.

api/       HTTP: who gets in, bodies, answers, the OpenAPI document
writes/    from a write to a commit: drafts, their rules, the writer
store/     the log's streams: appending, retention, founding, restoring and recovery
fleet/     who else is running: routers, and other replicas
leases/    instances that must be put again in time
"""
