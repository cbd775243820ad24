"""What an extension needs to know of a request."""

from router.relay.errors import RefusalError
from router.routing.visit import Visit
from shared.binding import in_uri, possible_methods, spellings
from shared.matching.spellings import TooAmbiguousError


def path_of(visit: Visit) -> bytes:
    return visit.request.target.partition(b"?")[0]


def paths_of(visit: Visit) -> list[bytes]:
    try:
        return spellings(path_of(visit))
    except TooAmbiguousError:
        raise RefusalError("The path can be read in too many ways.") from None


def methods_of(visit: Visit) -> set[bytes]:
    return possible_methods(visit.request.method, visit.request.headers)


def site_of(visit: Visit) -> str:
    """How the client names the service's root: with the prefix that an endpoint has stripped."""
    arrived, path = visit.arrived_as.partition(b"?")[0], path_of(visit)
    stripped = arrived.removesuffix(path) if arrived.endswith(path) else b""
    is_tls = (b"x-forwarded-proto", b"https") in (
        (name.lower(), value.strip().lower()) for name, value in visit.request.headers
    )
    return f"http{'s' * is_tls}://{visit.request.host.decode()}{in_uri(stripped)}"


def headers_of(visit: Visit) -> tuple[tuple[bytes, bytes], ...]:
    """Without the `Apix-*` that it has if it is itself on its way to an extension."""
    return tuple([each for each in visit.request.headers if each[0][:5].lower() != b"apix-"])
