"""An engine for a policy service that takes {"input": {...}} and answers {"result": true}."""

import json

from turnout.engines import Body, Call, Request, Response, ServiceError

_JSON = ((b"Content-Type", b"application/json"),)


class JsonPolicy:
    async def run(self, call: Call) -> Response:
        if call.phase != "request":
            return Response(204)
        headers = {k.decode().lower(): v.decode("latin-1") for k, v in call.request.headers}
        facts = {"method": call.request.method, "resource": call.resource, "headers": headers}
        question = Body(json.dumps({"input": facts}).encode())
        answer = await call.send(Request("POST", call.service_path, _JSON, question))
        if answer.status != 200:
            raise ServiceError(f"the policy service answered {answer.status}")
        if json.loads(await answer.body.read()).get("result") is True:
            return Response(204, ((b"X-Policy", b"allowed"),))
        return Response(403, _JSON, Body(b'{"error": "the policy forbids this"}\n'))
