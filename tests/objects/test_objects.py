"""One object's life, through an edge."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.client import Client
from objects.limits import MAX_BYTES, MAX_VALUES

PET = {
    "type": "object",
    "required": ["id", "name"],
    "additionalProperties": False,
    "properties": {
        "name": {"type": "string"},
        "age": {"type": "integer", "minimum": 0},
        "price": {"multipleOf": 0.01},
        "born": {"format": "date"},
        "tags": {"items": {"type": "string"}},
        "owner": {"type": "object", "required": ["city"]},
    },
}


def fields(reply):
    return {name: value for name, value in reply.json.items() if name not in ("id", "_self")}


def faults(reply):
    assert reply.status == 400, reply.text
    return {error["field"]: error["detail"] for error in reply.json["errors"]}


def test_an_object_is_created_replaced_merged_and_deleted(publish):
    api = publish(PET | {"$id": "https://life.test/pet"})
    created = api.post("/api/pets", {"name": "Rex", "age": 3, "owner": {"city": "Oslo", "zip": 1}})
    path, about = created.headers["Location"], created.json["_self"]
    assert (created.status, path) == (201, f"/api/pets/{created.json['id']}")
    assert about["schema"] == {"id": api.ids[0], "ref": "https://life.test/pet"}
    assert api.get(path).body == created.body

    patched = api.request("PATCH", path, {"age": None, "owner": {"zip": 2}})
    assert fields(patched) == {"name": "Rex", "owner": {"city": "Oslo", "zip": 2}}
    assert patched.json["_self"]["dateCreated"] == about["dateCreated"]
    assert patched.json["_self"]["dateModified"] > about["dateModified"]
    assert api.put(path, patched.json).status == 200  # what was read can be sent back
    assert fields(api.put(path, {"name": "Max"})) == fields(api.get(path)) == {"name": "Max"}

    assert api.delete(path).status == 204
    for method in "GET", "PUT", "PATCH", "DELETE":
        assert api.request(method, path, {"name": "Rex"}).status == 404


def test_an_invalid_object_is_refused_with_each_fields_path_and_cause(publish):
    api = publish(PET)
    bad = {"age": -1, "tags": ["a", 2], "owner": {}, "born": "today", "price": 0.001, "hue": 1}
    found = faults(api.post("/api/pets", bad))
    assert set(found) == {"name", "age", "tags[1]", "owner.city", "born", "price", "hue"}
    assert "less than the minimum of 0" in found["age"] and "missing" in found["name"]
    assert api.get("/api/pets").json["total"] == 0


def test_a_patch_is_judged_by_its_result(publish):
    api = publish(PET)
    path = api.post("/api/pets", {"name": "Rex"}).headers["Location"]
    assert api.request("PATCH", path, {"price": 19.99}).status == 200
    assert set(faults(api.request("PATCH", path, {"name": None}))) == {"name"}
    assert set(faults(api.request("PATCH", path, {"id": "other"}))) == {"id"}
    assert fields(api.get(path)) == {"name": "Rex", "price": 19.99}


def test_numbers_and_key_order_stay_as_they_were_sent(publish):
    api = publish({})
    members = (
        b'"z":123456789012345678901234567890,"a":[1.10,1e400,-0,0.1000000000000000055],"1":"1"'
    )
    path = api.post("/api/pets", body=b"{%b}" % members).headers["Location"]
    assert members + b',"b":2.50,' in api.request("PATCH", path, body=b'{"b": 2.50}').body
    assert members in api.get("/api/pets?z=123456789012345678901234567890").body
    assert api.get("/api/pets?z=123456789012345678901234567891").json["total"] == 0


def test_with_several_schemas_a_post_names_one_and_a_list_spans_them(publish):
    api = publish({"required": ["purr"]}, {"$id": "https://several.test/dog", "required": ["bark"]})
    cat, dog = api.ids
    assert set(faults(api.post("/api/pets", {"purr": 1}))) == {"_self.schema.id"}
    for word in "schema", "scheme":
        for naming, body in ({"id": cat}, {"purr": 1}), ({"ref": "https://several.test/dog"}, {}):
            reply = api.post("/api/pets", {"bark": 1, "_self": {word: naming}} | body)
            assert reply.status == 201
    as_cat = {"bark": 1, "_self": {"schema": {"id": cat}}}
    assert set(faults(api.post("/api/pets", as_cat))) == {"purr"}
    assert set(faults(api.put(reply.headers["Location"], as_cat))) == {"_self.schema"}
    assert cat in faults(api.post("/api/pets", {"_self": {"schema": {"id": 7}}}))["_self.schema.id"]
    listed = api.get("/api/pets").json["results"]
    assert [each["_self"]["schema"]["id"] for each in listed] == [cat, dog, cat, dog]
    assert api.get(f"/api/pets?_self.schema.id={dog}").json["total"] == 2


def test_concurrent_patches_on_two_replicas_lose_nothing(publish):
    api = publish({})
    path = api.post("/api/pets", {}).headers["Location"]
    with ThreadPoolExecutor(12) as pool:
        replies = list(pool.map(lambda n: api.request("PATCH", path, {f"k{n}": n}), range(60)))
    assert {reply.status for reply in replies} == {200}
    assert fields(api.get(path)) == {f"k{n}": n for n in range(60)}


def test_if_match_refuses_a_write_to_an_object_that_has_changed(publish):
    api = publish({})
    created = api.post("/api/pets", {})
    path, when = created.headers["Location"], {"If-Match": created.headers["ETag"]}
    assert api.put(path, {"a": 1}, headers=when).status == 200
    assert api.put(path, {"a": 2}, headers=when).status == 412
    assert api.delete(path, headers=when).status == 412


@pytest.mark.parametrize(
    ("place", "path"),
    [
        ({"pathRegex": "^cats/?([a-z0-9-]+)?$"}, "/api/cats"),
        ({"pathRegex": "^dogs"}, "/api/dogs"),
        ({"path": ["v1", "pets", "id"]}, "/api/v1/pets"),
        ({"pathPrefix": "/pets", "stripPrefix": True}, "/pets"),
    ],
)
def test_each_way_to_write_a_path_finds_the_id(publish, place, path):
    api = publish({}, query={"v": "2"}, **place)
    one = api.post(f"{path}?v=2", {"a": 1}).headers["Location"]
    assert one.startswith(f"{path}/") and api.get(f"{one}?v=2").json["a"] == 1
    assert api.get(f"{path}?v=2").json["total"] == 1
    assert api.delete(f"{one}/toys?v=2").status == 404
    assert api.delete(f"{path}?v=2").headers["Allow"] == "GET, HEAD, POST"


def test_bad_bodies_get_their_cause(publish):
    api = publish({})
    for body, status, cause in [
        (b"", 400, "empty"),
        (b"[]", 400, "one JSON object"),
        (b'{"a":1,}', 400, "comma"),
        (b'{"a":1,"a":2}', 400, "twice"),
        (b'{"a":NaN}', 400, "not JSON"),
        (b'{"a":"\\ud800"}', 400, "half a character"),
        (b'{"a":[1e99999999]}', 400, "a[0]: is too long a number"),
        (b'{"id":1}', 400, "given by the service"),
        (b'{"_self":1}', 400, "not an object"),
        (b'{"a":' * 33 + b"1" + b"}" * 33, 400, "32 levels"),
        (json.dumps({"a": [0] * MAX_VALUES}).encode(), 413, "values"),
        (json.dumps({"a": "a" * MAX_BYTES}).encode(), 413, "KiB"),
    ]:
        reply = api.post("/api/pets", body=body)
        assert reply.status == status and cause in reply.json["detail"], reply.text


def test_patches_cannot_grow_an_object_past_the_limit(publish):
    api, half = publish({}), "a" * (MAX_BYTES // 2)
    created = api.post("/api/pets", {"a": half}, headers={"Expect": "100-continue"})
    assert api.request("PATCH", created.headers["Location"], {"b": half}).status == 413


def test_neither_a_pattern_nor_a_recurring_schema_stalls_a_replica(publish):
    again = {"properties": {"in": {"$ref": "#"}}}
    api = publish({"properties": {"a": {"pattern": "^(a+)+$"}}, "oneOf": [again] * 3})
    assert "a" in faults(api.post("/api/pets", {"a": "a" * 10_000 + "!"}))
    deep = json.loads('{"in":' * 30 + "{}" + "}" * 30)
    assert api.post("/api/pets", deep).status == 400
    other = publish({})
    assert [other.post("/api/pets", {}).status for _ in range(2)] == [201, 201]


def test_objects_are_reached_only_through_their_own_endpoint(cluster, publish):
    private, public = publish({}), publish({})
    created = private.post("/api/pets", {"secret": 1})
    claims = {
        "Turnout-Schemas": private.ids[0],
        "Turnout-Object": created.json["id"],
        "Turnout-Revision": "0",
    }
    assert public.get(created.headers["Location"], headers=claims).status == 404
    assert public.delete(created.headers["Location"]).status == 404
    assert public.get("/api/pets", headers=claims).json["results"] == []
    assert Client(cluster.replicas[0].address, claims).get("/").status == 403

    route = {"serviceId": "turnout-objects", "defaultVersion": "1.0.0", "vHost": "side.test"}
    assert cluster.api.post("/routes?wait=20", route).status == 201
    assert Client(cluster.edge.address, claims | {"Host": "side.test"}).get("/").status == 403
    assert cluster.api.delete("/routes/turnout-objects?wait=20").status == 204
    assert private.get(created.headers["Location"]).status == 200
