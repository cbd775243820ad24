"""Several writers on two replicas at once."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from harness.bodies import bulky_instances, instance, revision, route, service_ids


def at_once(work, count):
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, range(count)))


def test_a_write_on_one_replica_is_read_on_the_other_at_once(api, other_api, name):
    for number in range(1, 21):
        api.put(f"/instances/{name}?wait=0", instance(version=str(number)))
        assert other_api.get(f"/instances/{name}").json["version"] == str(number)


def test_no_increment_is_lost_between_replicas(api, other_api, name):
    path = f"/routes/{name}"
    api.post("/routes", route(name, maxInFlight=1))

    def increment_five_times(worker):
        client, done = (api, other_api)[worker % 2], 0
        while done < 5:
            seen = client.get(path)
            guard = {"If-Match": seen.headers["ETag"]}
            reply = client.put(path, {"maxInFlight": seen.json["maxInFlight"] + 1}, headers=guard)
            assert reply.status in (200, 412), reply.text
            done += reply.status == 200

    at_once(increment_five_times, 6)
    assert api.get(path).json["maxInFlight"] == 31


def test_of_rivals_for_a_host_exactly_one_wins_and_spoils_nobody(api, other_api, name):
    def create(number):
        body = route(f"{name}.{number}", vHost=f"{name}.{number // 4}.test")
        return (api, other_api)[number % 2].post("/routes", body).status

    statuses = at_once(create, 24)
    assert all(sorted(statuses[n : n + 4]) == [201, 409, 409, 409] for n in range(0, 24, 4))
    winners = {f"{name}.{n}" for n, status in enumerate(statuses) if status == 201}
    assert {id for id in service_ids(other_api) if id.startswith(f"{name}.")} == winners


def test_writes_that_arrive_together_share_a_commit(api, name):
    def put_five(worker):
        return [
            revision(api.put(f"/instances/{name}.{worker}.{n}", instance(name))) for n in range(5)
        ]

    assert len(set(itertools.chain(*at_once(put_five, 20)))) < 100
    assert len(api.get(f"/instances?serviceId={name}").json) == 100


def test_a_stream_of_small_writes_does_not_starve_a_large_one(api, other_api, name):
    done = threading.Event()

    def work(worker):
        if worker == 0:
            try:
                return api.post("/apply", {"instances": bulky_instances(name)}).status
            finally:
                done.set()
        for number in itertools.takewhile(lambda _: not done.is_set(), range(5000)):
            revision(other_api.put(f"/instances/{name}", instance(version=str(number))))
        return done.is_set()

    assert at_once(work, 2) == [200, True]
    assert len(other_api.get(f"/instances?serviceId={name}").json) == 3000
