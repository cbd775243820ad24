"""The engine of exposing extensions: the request as it came, to another path."""

from router.extensions.interface import Call, Request, Response


class EndpointProxy:
    async def run(self, call: Call) -> Response:
        request, path = call.request, call.service_path
        if request.target.startswith("/"):
            path = path.removesuffix("/")
        headers = (
            *request.headers,
            (b"Apix-Ldp-Resource", call.resource.encode()),
            (b"Apix-Exposed-Uri", (call.exposed_uri or "").encode()),
        )
        return await call.send(
            Request(request.method, path + request.target, headers, request.body)
        )
