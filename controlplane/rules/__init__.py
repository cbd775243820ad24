"""What must hold among resources. Each rule looks at a finished draft, and refuses or warns."""

from controlplane.rules import endpoints, links
from controlplane.writes.draft import Draft

_RULES = (links.check, endpoints.refuse_equivalents, endpoints.warn_of_hidden)


def enforce(draft: Draft) -> None:
    for rule in _RULES:
        rule(draft)
