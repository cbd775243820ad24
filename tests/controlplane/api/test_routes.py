import pytest

from harness.bodies import instance, ratio, revision, route, service_ids

HELLO = {
    "serviceId": "hello-world",
    "vHost": "hello-world.cooksys.com",
    "defaultVersion": "1.0.1",
    "proxyRoutes": {"/hello-world/1/0/1": "1.0.1", "/hello-world/1/0/2": "1.0.2"},
}
CANARY = [ratio("1.0.1", 9, accuracy="MINOR", excludeVersions=["1.0.3"]), ratio("1.0.3", 1)]


@pytest.mark.parametrize("prefix", ["", "/admin"])
def test_a_route_and_its_ratios_are_created_read_and_deleted(api, prefix):
    one = f"{prefix}/routes/hello-world"
    created = api.post(f"{prefix}/routes", HELLO)
    assert (created.status, created.json) == (201, HELLO)
    assert api.get(created.headers["Location"]).json == HELLO
    assert HELLO in api.get(f"{prefix}/routes").json
    assert api.post(f"{prefix}/routes", HELLO).status == 409

    assert api.get(f"{one}/ratios").json == []
    assert api.post(f"{one}/ratios", CANARY).status == 201
    assert api.get(f"{one}/ratios").json == CANARY
    assert api.delete(f"{one}/ratios").status == 204
    assert api.get(f"{one}/ratios").json == []

    assert api.delete(one).status == 204
    assert {api.get(one).status, api.delete(one).status, api.put(one, {}).status} == {404}
    assert {api.get(f"{one}/ratios").status, api.post(f"{one}/ratios", CANARY).status} == {404}


def test_put_changes_only_the_fields_sent_and_null_clears_one(api, name):
    api.post("/routes", route(name, vHost=f"{name}.test", retries=5, maxInFlight=7))
    changed = api.put(f"/routes/{name}", {"defaultVersion": "2", "vHost": None, "retries": None})
    assert changed.json == route(name, defaultVersion="2", maxInFlight=7)
    assert api.put(f"/routes/{name}", {"serviceId": "another"}).status == 422
    assert api.put(f"/routes/{name}", {"defaultVersion": None}).status == 422
    assert api.get(f"/routes/{name}").json == changed.json


def test_posted_ratios_replace_the_set_and_an_empty_list_clears_it(api, name):
    api.post("/routes", route(name))
    path = f"/routes/{name}/ratios"
    api.post(path, CANARY)
    api.post(path, [{"version": "2", "trafficRatio": 1}])
    assert api.post(path, [ratio("1", 0)]).status == 422
    assert api.get(path).json == [ratio("2", 1)]
    api.post(path, [])
    assert api.get(path).json == []


def test_a_route_takes_its_ratios_with_it_and_leaves_its_instances(api, name):
    api.put(f"/instances/{name}", instance(name))
    api.post("/routes", route(name))
    api.post(f"/routes/{name}/ratios", CANARY)
    assert api.delete(f"/routes/{name}").status == 204
    api.post("/routes", route(name))
    assert api.get(f"/routes/{name}/ratios").json == []
    assert api.get(f"/instances?serviceId={name}").json == [instance(name, id=name)]


def test_two_routes_cannot_share_a_host_in_any_spelling_until_one_lets_go(api, other_api, name):
    api.post("/routes", route(name, vHost=f"{name}.test"))
    rival = route(f"rival-{name[8:]}", vHost=f"{name.upper()}.test.:8080")
    refused = other_api.post("/routes", rival)
    assert refused.status == 409
    assert name in refused.json["detail"] and rival["serviceId"] in refused.json["detail"]
    assert rival["serviceId"] not in service_ids(api)
    api.put(f"/routes/{name}", {"vHost": None})
    assert other_api.post("/routes", rival).status == 201


def test_prefixes_may_nest_but_not_coincide(api, name):
    api.post("/routes", route(name, proxyRoutes={f"/{name}": "1"}))
    assert api.post("/routes", route(f"{name}a", proxyRoutes={f"/{name}/": "1"})).status == 409
    assert api.post("/routes", route(f"{name}a", proxyRoutes={f"/{name}/a": "1"})).status == 201


def test_putting_an_instance_creates_then_replaces_it(api, name):
    path = f"/instances/{name}"
    created = api.put(path, instance(node="node-a", address="[::1]:80"))
    replaced = api.put(path, instance(address="localhost:80"))
    assert (created.status, replaced.status) == (201, 200)
    assert revision(replaced) > revision(created)
    assert api.get(path).json == instance(id=name, address="localhost:80")
    assert api.post("/instances", instance(id=name)).status == 409
    assert api.put(path, instance(id="another")).status == 422
    assert api.put("/instances/a%0D%0Ab", instance()).json["errors"][0]["field"] == "id"
    assert api.delete(path).status == 204
    assert api.get(path).status == 404
