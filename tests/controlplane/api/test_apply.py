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
        ({"instances": [instance(id="a"), instance(id="a")]}, 422, "instances[1]"),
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


def test_yaml_documents_merge_and_mistakes_have_lines(api, name):
    def send(*documents):
        body = "---\n".join(documents)
        return api.post("/apply", body=body, headers={"Content-Type": "application/yaml"})

    routes = f"routes:\n- serviceId: {name}\n  defaultVersion: 1.10\n"
    ratios = f"ratios:\n  {name}:\n  - {{version: 1.10, trafficRatio: 9.0}}\n"
    errors = send(routes, "# nothing\n", ratios.replace("9.0", "lots"), routes).json["errors"]
    assert [(each["line"], each["field"][:9]) for each in errors] == [
        (9, "ratios.se"),
        (12, "routes[0]"),
    ]
    assert "already defined at line 2" in errors[1]["detail"]
    assert send(ratios, routes).status == 200
    assert api.get(f"/routes/{name}/ratios").json == [ratio("1.10", 9)]

    one = api.put(f"/routes/{name}", body='{\n"vHost": "a",\n"retries": -1\n}')
    assert one.json["errors"][0]["line"] == 3
