"""What stands between a matched request and its service: access groups and extensions."""

from controlplane.explain.question import Contents, Part
from shared.binding import Binding, possible_methods, spellings
from shared.matching.asked import Asked
from shared.matching.fences import further_guards
from shared.matching.groups import Group
from shared.matching.matcher import Site
from shared.resources import EXTENSIONS
from shared.resources.extensions import Modality


class AccessRule(Part, frozen=True):
    endpoint: str
    groups: tuple[str, ...]  # the caller must be in one


class BoundExtension(Part, frozen=True, omit_defaults=True):
    id: str
    modality: Modality
    consumes_service: str
    types: tuple[str, ...] = ()  # it applies only if the resource has one of them


def access_rules(site: Site, asked: Asked, matched: Group | None) -> list[AccessRule]:
    # The members of a group have the same access.
    endpoints = [matched.members[0].value] if matched else []
    if site.fences:
        endpoints += further_guards(site, asked, matched)
    method = asked.method.decode()
    return [
        AccessRule(endpoint=endpoint.id, groups=groups)
        for endpoint in endpoints
        if (groups := endpoint.groups_for(method))
    ]


def bound_extensions(
    contents: Contents, service_id: str, asked: Asked, target: bytes
) -> list[BoundExtension]:
    """`target` is the service's."""
    extensions = contents.get(EXTENSIONS.name, {}).values()
    own = [each for each in extensions if each.binds_to.service_id == service_id]
    paths = spellings(target.partition(b"?")[0]) if own else []
    methods = possible_methods(asked.method, asked.headers)
    return [
        BoundExtension(
            id=each.id,
            modality=each.modality,
            consumes_service=each.consumes_service,
            types=each.binds_to.types,
        )
        for each in sorted(own, key=lambda each: (each.order, each.id))
        if (binding := Binding(each.binds_to)).takes(methods) and binding.below(paths) is not None
    ]
