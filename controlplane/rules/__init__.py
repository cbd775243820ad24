"""What must hold among resources. Each rule looks at a finished draft, and refuses or warns."""

from controlplane.rules import access, dead_ends, endpoints, links
from controlplane.writes.draft import Draft

_RULES = (
    links.check,
    endpoints.refuse_equivalents,
    access.refuse_unequal_equivalents,
    access.warn_of_open_ways,
    dead_ends.warn,
    endpoints.warn_of_hidden,
)


def enforce(draft: Draft) -> None:
    for rule in _RULES:
        rule(draft)
