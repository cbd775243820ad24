import pytest

from harness import objects

PETS = [
    {"name": "Rex", "age": 3, "tags": ["big", "loud"], "owner": {"city": "Oslo"}, "fed": True},
    {"name": "Éclair", "age": 10, "tags": ["small"], "born": "2020-05-01", "code": "7"},
    {"name": "Ada", "age": 2.5, "toys": [{"kind": "ball"}, {"kind": "Rope toy"}], "code": 7},
    {"name": "Bo", "age": 3, "born": "2023-01-15", "owner": None},
]


@pytest.fixture(scope="module")
def api(cluster):
    api = objects.publish(cluster, {})
    for pet in PETS:
        assert api.post("/api/pets", pet).status == 201
    return api


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("", "Rex Éclair Ada Bo"),
        ("age=3.0", "Rex Bo"),
        ("age=3&name=Bo", "Bo"),
        ("name=Bo&name=Ada", "Ada Bo"),
        ("name[]=Bo&name[]=Ada", "Ada Bo"),
        ("age[gt]=2.5&age[lte]=10", "Rex Éclair Bo"),
        ("age%5Blt%5D=3", "Ada"),
        ("born[after]=2021-01-01", "Bo"),
        ("tags=loud", "Rex"),
        ("tags[ne]=loud", "Éclair Ada Bo"),
        ("owner.city=Oslo", "Rex"),
        ("toys.kind=Rope+toy", "Ada"),
        ("fed=true", "Rex"),
        ("fed=1", ""),
        ("owner=null", "Bo"),
        ("code=7", "Éclair Ada"),
        ("_search=%C3%A9CLA", "Éclair"),
        ("_search=rope+ada", "Ada"),
        ("_search=kind", ""),
        ("_order[age]=desc", "Éclair Rex Bo Ada"),
        ("_order[age]=asc&_order[name]=ASC", "Ada Bo Rex Éclair"),
        ("_order[born]=desc", "Bo Éclair Rex Ada"),
        ("_order[_self.dateCreated]=desc&_limit=3&_page=2", "Rex"),
        ("_page=9", ""),
    ],
)
def test_a_query_gives_its_objects(api, query, names):
    assert [pet["name"] for pet in api.get(f"/api/pets?{query}").json["results"]] == names.split()


def test_a_page_says_where_it_stands(api):
    page = api.get("/api/pets?_limit=3&_page=2").json
    assert page | {"results": 0} == {"results": 0, "total": 4, "page": 2, "pages": 2, "limit": 3}


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("_limit=0", "from 1 to 1,000"),
        ("_page=x", "whole number"),
        ("_limt=1", "did you mean _limit"),
        ("age[gtee]=1", "did you mean gte"),
        ("age[gt]=1&age[gt]=2", "at most 1"),
        ("_order=name", "_order[name]=asc"),
        ("a[b][c]=1", "owner.city"),
        ("&".join(f"f{n}=1" for n in range(17)), "at most 16"),
        ("_search=a+b+c+d+e+f+g+h+i", "at most 8"),
    ],
)
def test_a_bad_query_gets_its_cause(api, query, cause):
    reply = api.get(f"/api/pets?{query}")
    assert reply.status == 400 and cause in reply.json["detail"]
