import pytest

from harness.cluster import Cluster
from harness.instances import Instance
from harness.services import Service


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Shared by the tests that break nothing but their own service."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster.start(nodes=("node-a", "node-b"))


@pytest.fixture
def instance():
    """Starts instances, and stops them after the test."""
    started = []

    def start(*arguments, **options):
        started.append(Instance(*arguments, **options).start())
        return started[-1]

    yield start
    for each in started:
        each.stop()


@pytest.fixture
def serve(cluster):
    return lambda *instances, **route: Service(cluster, instances, **route)


@pytest.fixture
def echo(serve, instance):
    """A service of one plain instance behind a node router, as `echo.instance`."""
    service = serve(instance())
    service.instance = service.instances[0]
    return service


@pytest.fixture
def extra_edge(cluster):
    """Starts edges with flags of their own, and stops them after the test."""
    started = []

    def start(*flags, **options):
        started.append(
            cluster.add_edge("--drain-delay", 0, "--drain-timeout", 0, *flags, **options)
        )
        cluster.edges.pop()
        return started[-1].wait_ready()

    yield start
    for edge in started:
        edge.terminate()
