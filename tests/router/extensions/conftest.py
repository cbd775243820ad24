import itertools

import pytest

_numbers = itertools.count()


@pytest.fixture
def extend(cluster):
    """Binds an extension that consumes `by` to `service`, until the test ends."""
    made = []

    def add(service, by, binds=None, **fields):
        modality = "exposing" if "exposesServiceAt" in fields else "intercepting"
        extension = {
            "id": f"extension-{next(_numbers)}",
            "modality": modality,
            "consumesService": by.id,
            "bindsTo": {"serviceId": service.id} | (binds or {}),
        } | fields
        reply = cluster.api.post("/extensions?wait=20", extension)
        assert reply.status == 201, reply.text
        made.append(extension["id"])
        return reply

    yield add
    for each in made:
        cluster.api.delete(f"/extensions/{each}?wait=0")


@pytest.fixture
def scripted(serve, instance):
    """A service of one instance, whose requests are in `.requests`. A function gets each whole
    request and gives the bytes to answer with."""

    def start(reply, **route):
        def script(request, wire):
            wire.read_body(request)
            data = reply(request) if callable(reply) else reply
            is_head = request.method == b"HEAD"
            wire.send(data[: data.index(b"\r\n\r\n") + 4] if is_head else data)

        service = serve(instance(script), **route)
        service.requests = service.instances[0].requests
        return service

    return start
