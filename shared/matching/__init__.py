"""Finding the endpoint of a request. Routers and the control plane run this same code.

canonical   the one spelling of a path in which everything is matched
regexes     RE2 patterns as parts of templates
templates   the template language, and the order among templates
api_paths   `pathRegex` and `path` as templates
asked       a request, as matching sees it
criteria    what an endpoint asks of one
media       Content-Type and Accept
groups      equivalent endpoints, and the choice among them
leaves      the endpoints that have one path
tails       the rests of templates that need a regex
matcher     a host's tree of endpoints
preflight   the endpoints that a CORS preflight asks about
spellings   the other paths that a service might take a path for
fences      the guards of those other paths, and guarded endpoints that are set aside
hiding      whether one endpoint leaves another nothing
"""
