"""Bodies for the API, with only what a test cares about spelled out."""

import hashlib


def route(service_id, **fields):
    return {"serviceId": service_id, "defaultVersion": "1.0.1"} | fields


def instance(service_id="shop", **fields):
    return {"serviceId": service_id, "version": "1.0.1", "address": "127.0.0.1:9"} | fields


def ratio(version, weight, **fields):
    return {"version": version, "trafficRatio": weight, "accuracy": "PATCH"} | fields


def bulky_instances(name, count=3000):
    """Ids that do not compress: 3,000 of them make a commit too large for one message."""
    noise = (hashlib.shake_128(f"{name}{n}".encode()).hexdigest(180) for n in range(count))
    return [instance(name, id=text) for text in noise]


def revision(reply):
    assert reply.status < 300, reply.text
    return int(reply.headers["Turnout-Revision"])


def service_ids(api):
    return [each["serviceId"] for each in api.get("/routes").json]
