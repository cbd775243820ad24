"""The resources of the catalog, a file for each kind, and the registry of the kinds.

These structs are the API's bodies, its OpenAPI schemas and the log's contents at once. A field
keeps the spelling that its author gave it. Text with a grammar names its parser in
`Meta.extra["parse"]`; a parser's `ValueError` reads on from the offending value. A rule over a
whole value is in `Meta.extra["check"]`.
"""

from typing import Any

from shared.resources.actions import ACTIONS, Action
from shared.resources.discovery import HOMES, MARKS, Home, Mark
from shared.resources.endpoints import ENDPOINTS, Endpoint, Goal
from shared.resources.extensions import EXTENSIONS, Extension
from shared.resources.fields import ServiceId, parse_name, parse_namespace, parse_service_id
from shared.resources.groups import GROUPS, Group
from shared.resources.importable import Importable
from shared.resources.instances import INSTANCES, Instance
from shared.resources.kinds import Kind, Resource, no_claims
from shared.resources.openapi import FINDINGS, SPECS
from shared.resources.policies import HealthCheck, UpstreamTls
from shared.resources.ratios import MAX_RATIOS, MAX_WEIGHT, RATIOS, Ratio, Ratios
from shared.resources.rollouts import ROLLOUTS, Rollout, RolloutState
from shared.resources.routes import MAX_NAMESPACES, ROUTES, Route
from shared.resources.schemas import SCHEMAS, Schema
from shared.resources.sources import SOURCES, Source

_ALL: tuple[Kind[Any], ...] = (
    ROUTES,
    RATIOS,
    ROLLOUTS,
    INSTANCES,
    ENDPOINTS,
    SOURCES,
    SCHEMAS,
    GROUPS,
    EXTENSIONS,
    ACTIONS,
    HOMES,
    MARKS,
    SPECS,
    FINDINGS,
)
KINDS = {kind.name: kind for kind in _ALL}

__all__ = [
    "ACTIONS",
    "ENDPOINTS",
    "EXTENSIONS",
    "FINDINGS",
    "GROUPS",
    "HOMES",
    "INSTANCES",
    "KINDS",
    "MARKS",
    "MAX_NAMESPACES",
    "MAX_RATIOS",
    "MAX_WEIGHT",
    "RATIOS",
    "ROLLOUTS",
    "ROUTES",
    "SCHEMAS",
    "SOURCES",
    "SPECS",
    "Action",
    "Endpoint",
    "Extension",
    "Goal",
    "Group",
    "HealthCheck",
    "Home",
    "Importable",
    "Instance",
    "Kind",
    "Mark",
    "Ratio",
    "Ratios",
    "Resource",
    "Rollout",
    "RolloutState",
    "Route",
    "Schema",
    "ServiceId",
    "Source",
    "UpstreamTls",
    "no_claims",
    "parse_name",
    "parse_namespace",
    "parse_service_id",
]
