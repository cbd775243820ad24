from harness.bodies import instance, ratio, revision, route, service_ids


def bundle(name):
    return {
        "routes": [route(name, vHost=f"{name}.test")],
        "instances": [instance(name, id=name)],
        "ratios": {name: [ratio("1.0.1", 1)]},
    }


def test_everything_goes_in_one_commit_and_the_same_again_in_none(api, name):
    before = revision(api.get("/routes"))
    first, again = api.post("/apply", bundle(name)), api.post("/apply", bundle(name))
    assert revision(first) == revision(again) == before + 1
    assert again.headers["Turnout-Live"] == "0/0"
    for kind in bundle(name):
        assert first.json[kind] == {"created": 1, "replaced": 0, "unchanged": 0}
        assert again.json[kind] == {"created": 0, "replaced": 0, "unchanged": 1}


def test_a_route_is_replaced_whole_and_keeps_ratios_that_are_not_named(api, name):
    api.post("/apply", bundle(name))
    assert api.post("/apply", {"routes": [route(name)]}).json["routes"]["replaced"] == 1
    assert api.get(f"/routes/{name}").json == route(name)
    assert api.get(f"/routes/{name}/ratios").json == [ratio("1.0.1", 1)]


def test_one_fault_refuses_the_whole_bundle(api, name):
    faults = [
        ({"ratios": {"nobody": [ratio("1", 1)]}}, 422, "ratios.nobody"),
        ({"instances": [instance(id="a"), instance(id="a")]}, 422, "instances"),
        ({"instances": [instance(id="a", address="nowhere")]}, 422, "instances[0].address"),
        ({"routes": [route(id, vHost="same.test") for id in (name, "twin")]}, 409, "vHost"),
    ]
    before = revision(api.get("/routes"))
    for fault, status, field in faults:
        refused = api.post("/apply", bundle(name) | fault)
        assert (refused.status, refused.json["errors"][0]["field"]) == (status, field)
    assert revision(api.get("/routes")) == before
    assert name not in service_ids(api)


def test_two_routes_can_swap_hosts_and_then_hold_the_new_ones(api, name):
    a, b = f"{name}a", f"{name}b"
    api.post("/apply", {"routes": [route(a, vHost=a), route(b, vHost=b)]})
    assert api.post("/apply", {"routes": [route(a, vHost=b), route(b, vHost=a)]}).status == 200
    assert f"routes {b} and" in api.post("/routes", route(name, vHost=a)).json["detail"]
    assert f"routes {a} and" in api.post("/routes", route(name, vHost=b)).json["detail"]
