import pytest
from hypothesis import settings

from harness.cluster import Cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def empty_cluster(tmp_path):
    """A cluster with nothing started yet, for one test to build and break."""
    with Cluster(tmp_path) as cluster:
        yield cluster
