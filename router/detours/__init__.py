"""Coroutines for the filters that must wait.

Such a filter sets `visit.detour = Detour(context, visit, around)`. The exchange then forwards to
the detour as if it were an upstream, and `around` gives the reply. On its way it may call services
and send the request onward. Each of those is an exchange of its own, with a `Caller` as its client.
"""
