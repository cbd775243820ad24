import pytest


def extension(bound, consumed, **fields):
    own = {"id": f"{bound}.{consumed}", "modality": "intercepting", "consumesService": consumed}
    return own | {"bindsTo": {"serviceId": bound}} | fields


@pytest.fixture
def try_out(cluster):
    routes = [{"serviceId": f"ring-{name}", "defaultVersion": "1"} for name in "abcd"]
    return lambda *extensions: cluster.api.post(
        "/apply?dryRun=true", {"routes": routes, "extensions": extensions}
    )


def test_a_cycle_is_refused_and_spelled_out(try_out):
    steps = [extension(f"ring-{a}", f"ring-{b}") for a, b in ("ab", "ac", "bc", "cd", "db")]
    assert try_out(*steps[:-1]).status == 200
    refused = try_out(*steps)
    assert refused.status == 409
    assert "cycle ring-b -> ring-c -> ring-d -> ring-b, through ring-b.ring-c, " in refused.text
    assert "cycle ring-a -> ring-a," in try_out(extension("ring-a", "ring-a")).text


def test_stored_extensions_count_and_hold_their_services(cluster, serve, extend):
    one, other = serve(), serve()
    extend(one, other)
    refused = cluster.api.post("/extensions", extension(other.id, one.id))
    assert (refused.status, f"{other.id} -> {one.id} -> {other.id}" in refused.text) == (409, True)
    assert [cluster.api.delete(f"/routes/{each.id}").status for each in (one, other)] == [409] * 2


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"modality": "exposing"}, "exposesServiceAt"),
        ({"modality": "exposing", "exposesServiceAt": "a/b"}, "is not one path segment"),
        ({"exposesServiceAt": "a"}, "only an exposing extension"),
        ({"phases": []}, "is empty"),
        ({"engine": "endpoint-proxy"}, "use intercepting-proxy"),
        ({"servicePath": "check?x"}, "is not a path"),
        ({"resourceBase": "store/rest"}, "is not a URL"),
        ({"consumesService": "ring-z"}, "does not exist"),
        ({"bindsTo": {"serviceId": "ring-a", "types": ["<urn:a>"]}}, "without < and >"),
        ({"bindsTo": {"serviceId": "ring-a", "subClassOf": {"a": ["b"]}}}, "without types"),
    ],
)
def test_a_mistake_is_named(try_out, fields, complaint):
    refused = try_out(extension("ring-a", "ring-b") | fields)
    assert (refused.status, complaint in refused.text) == (422, True), refused.text


def test_a_service_has_each_name_once_and_a_hundred_extensions(try_out):
    exposing = {"modality": "exposing", "exposesServiceAt": "x"}
    first, second = (extension("ring-a", each, **exposing) for each in ("ring-b", "ring-c"))
    assert try_out(first, second).status == 409
    many = [extension("ring-a", "ring-b", id=f"ring-{number}") for number in range(101)]
    assert [try_out(*many[1:]).status, try_out(*many).status] == [200, 409]
