import pytest

from tests.support.managed import IdentityProvider, ManagedKafka
from tests.support.service import Cluster


@pytest.fixture(scope="session")
def managed_kafka(tmp_path_factory, tool):
    tool("mvn")
    server = ManagedKafka(tmp_path_factory.mktemp("managed"), tool("javac"))
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture
def managed_cluster(tmp_path, managed_kafka, redis_server):
    made = Cluster(tmp_path, managed_kafka, redis_server.url, forked=True)
    yield made
    made.close()


@pytest.fixture
def identity_provider():
    provider = IdentityProvider()
    yield provider
    provider.close()
