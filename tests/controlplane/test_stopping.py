import json
import socket

from harness.bodies import route
from harness.ports import split
from harness.waiting import until


def test_sigterm_turns_readiness_off_and_finishes_a_request_that_is_still_arriving(pair, name):
    replica, body = pair.control_planes[1], json.dumps(route(name)).encode()
    head = "POST /routes HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
    with socket.create_connection(split(replica.address), 30) as upload, replica.admin as probe:
        answers = upload.makefile("rb")
        upload.sendall(f"{head}Content-Length: {len(body)}\r\n\r\n".encode())
        assert answers.readline() + answers.readline() == b"HTTP/1.1 100 Continue\r\n\r\n"
        assert probe.get("/readyz").status == 200
        replica.popen.terminate()
        until(lambda: "stopping" in replica.output)
        assert probe.get("/readyz").status == 503
        upload.sendall(body)
        assert answers.read().startswith(b"HTTP/1.1 201")
    assert replica.popen.wait(30) == 0
    replica.start().wait_ready()
