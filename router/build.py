"""Whether the hot modules run compiled. Either way they are the same source."""

from importlib.util import find_spec

_spec = find_spec("router.http1.server")
BUILD = "interpreted" if _spec and str(_spec.origin).endswith(".py") else "compiled"
