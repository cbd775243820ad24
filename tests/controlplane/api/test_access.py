import ssl
import subprocess

import pytest
import trustme

from harness.bodies import route
from harness.client import Client
from harness.cluster import Cluster
from harness.processes import TURNOUT, clean_environment

TOKENS = {"TURNOUT_TOKEN": "may-write-1", "TURNOUT_READ_TOKEN": "may-read-2"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """A replica with tokens and TLS."""
    directory, authority = tmp_path_factory.mktemp("guarded"), trustme.CA()
    pem = directory / "api.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    with Cluster(directory) as cluster:
        cluster.add_nats()
        replica = cluster.add_control_plane("--tls-cert", pem, "--tls-key", pem, env=TOKENS)
        replica.ca = directory / "ca.pem"
        authority.cert_pem.write_to_path(replica.ca)
        replica.admin = Client(replica.address, tls=ssl.create_default_context(cafile=replica.ca))
        yield replica.wait_ready()


def turnout(*words, **env):
    return subprocess.run(
        [*TURNOUT, *words], env=clean_environment(**env), capture_output=True, text=True, timeout=60
    )


@pytest.mark.parametrize(
    ("authorization", "statuses"),
    [
        (None, (401, 401)),
        ("Bearer may-write", (401, 401)),
        ("Bearer \xe9", (401, 401)),
        ("Basic may-write-1", (401, 401)),
        ("Bearer may-read-2", (200, 403)),
        ("bearer may-write-1", (200, 201)),
    ],
)
def test_a_token_reads_or_writes_as_it_should(guarded, name, authorization, statuses):
    headers = {"Authorization": authorization} if authorization else {}
    read = guarded.admin.get("/admin/routes", headers=headers)
    written = guarded.admin.post("/routes", route(name), headers=headers)
    assert (read.status, written.status) == statuses
    assert ("WWW-Authenticate" in read.headers) == (read.status == 401)
    assert "may-" not in guarded.output + guarded.admin.get("/metrics").text


def test_only_probes_need_no_token(guarded):
    paths = ["/healthz", "/readyz", "/metrics", "/routers", "/openapi.json", "/nothing"]
    assert [guarded.admin.get(path).status for path in paths] == [200] * 3 + [401] * 3


def test_recover_speaks_tls_and_shows_the_token(guarded):
    words = ["recover", "--api", f"https://{guarded.address}"]
    assert "check --api-ca" in turnout(*words).stderr
    refused = turnout(*words, "--api-ca", guarded.ca, **TOKENS)
    assert refused.returncode == 1 and "nothing needs recovering" in refused.stderr


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.test"}, 403),
        ({"Host": "127.0.0.1.rebound.test"}, 403),
        ({"Origin": "https://elsewhere.test"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:8081", "Origin": "http://localhost:3000"}, 403),
        ({"Host": "localhost:8081", "Origin": "http://localhost:8081"}, 201),
        ({"Host": "[::1]:8081"}, 201),
    ],
)
def test_without_a_token_a_foreign_page_cannot_write(api, name, headers, status):
    assert api.post("/routes", route(name), headers=headers).status == status


def test_a_start_that_cannot_work_is_refused_in_one_line(guarded):
    nats = {"TURNOUT_NATS": guarded.env["TURNOUT_NATS"]}
    for flags, mend in [
        (["--listen", "0.0.0.0:" + guarded.address.partition(":")[2]], "give --token"),
        (["--listen", guarded.address, "--read-token", "x"], "needs a --token"),
        (["--listen", guarded.address], "already in use"),
    ]:
        refused = turnout("controlplane", *flags, **nats)
        [line] = refused.stderr.splitlines()
        assert refused.returncode == 1 and mend in line
