"""A service of a test's own on a cluster that other tests share."""

import itertools
from collections import Counter

from harness.client import Client
from harness.wire import Wire

_numbers = itertools.count(1)


class Service:
    def __init__(self, cluster, instances, ratios=None, **route):
        self.cluster = cluster
        self.id = f"service-{next(_numbers)}"
        self.host = route.pop("vHost", f"{self.id}.test")
        self.instances = list(instances)
        self.client = Client(cluster.edge.address, {"Host": self.host})
        self.route = {"serviceId": self.id, "vHost": self.host, "defaultVersion": "1.0.0"} | route
        self._apply(routes=[self.route], instances=list(map(self.entry, self.instances)))
        if ratios:
            self.set_ratios(ratios)

    def entry(self, instance):
        entry = {
            "id": f"{self.id}.{instance.address.rpartition(':')[2]}",
            "serviceId": self.id,
            "version": instance.version,
            "address": instance.address,
        }
        return entry | ({"node": instance.node} if instance.node else {})

    def add(self, instance):
        self.instances.append(instance)
        self._apply(instances=[self.entry(instance)])

    def remove(self, instance):
        assert self.cluster.api.delete(f"/instances/{self.entry(instance)['id']}").status == 204

    def set_ratios(self, ratios):
        """From the API's list, or from {version: weight}."""
        if isinstance(ratios, dict):
            ratios = [{"version": key, "trafficRatio": weight} for key, weight in ratios.items()]
        self._apply(ratios={self.id: ratios})

    def head(self, line=b"GET / HTTP/1.1", *headers):
        return b"\r\n".join([line, b"Host: " + self.host.encode(), *headers, b"", b""])

    def wire(self):
        return Wire.to(self.cluster.edge.address)

    def exchange(self, data):
        with self.wire() as wire:
            return wire.send(data).read_message()

    def answers(self, count, method="GET", path="/"):
        """Each answer's body, or its status if that is not 200."""
        with self.client as client:
            replies = [client.request(method, path) for _ in range(count)]
        return [reply.text if reply.status == 200 else reply.status for reply in replies]

    def shares(self, count, method="GET", path="/"):
        return Counter(self.answers(count, method, path))

    def metric(self, name, **labels):
        return self.cluster.edge.admin.metric(name, service=self.id, **labels)

    def _apply(self, **body):
        # A long wait, so that a busy machine makes a test slow and never wrong.
        reply = self.cluster.api.post("/apply?wait=20", body)
        assert reply.status == 200, reply.text
