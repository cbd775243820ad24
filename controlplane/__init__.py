"""The control plane: the API, and the only writer of the log.

api/       HTTP: who gets in, bodies, answers, the OpenAPI document
writes/    from a write to a commit: drafts, their indexes, the writer
imports/   documents, as Common Gateway publishes them
rules/     what must hold among resources
store/     the log's streams: appending, retention, founding, restoring and recovery
history/   what became of the configuration, and the way back
fleet/     who else is running: routers, and other replicas
leases/    instances that must be put again in time
explain/   what the routers would do with a request
traffic/   what the edges report of their requests
rollouts/  canaries that run themselves
openapi/   endpoints from services' OpenAPI documents
actions/   delivering events, and dead letters
services/  each service at a glance
ui/        the page
discovery/ instances from Kubernetes pods
"""
