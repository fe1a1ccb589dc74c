"""Servers and data for the tests. What is missing is a skip, but in CI a failure."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.support import servers
from tests.support.service import Cluster, Serve

IN_CI = os.environ.get("CI", "").lower() not in ("", "0", "false")
NO_JAVA = "Java and Maven are not both on PATH"


def pytest_terminal_summary(terminalreporter):
    if not servers.has_java():
        terminalreporter.write_line(f"{NO_JAVA}: Kafka tests use librdkafka's test broker.")


@pytest.fixture(autouse=True, scope="session")
def _no_settings_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("STREAMPROC_") and not name.startswith("STREAMPROC_TEST_"):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def missing():
    """Call it with what a test needs and this machine lacks."""
    return pytest.fail if IN_CI else pytest.skip


@pytest.fixture(scope="session")
def tool(missing):
    """Finds a program by any of its names, beside this Python or on PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])

    def find(*names):
        found = (shutil.which(name, path=folders) for name in names)
        return next(filter(None, found), None) or missing(f"{names[0]} is not on PATH")

    return find


@pytest.fixture(scope="session")
def market_data():
    """Vendors' files, which cannot be shipped. See docs/development.md."""
    if not (folder := os.environ.get("STREAMPROC_TEST_DATA")):
        pytest.skip("STREAMPROC_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return servers.Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def broker(tmp_path_factory, certificates):
    if servers.has_java():
        server = servers.ApacheKafka(tmp_path_factory.mktemp("kafka"), certificates)
    elif IN_CI:
        pytest.fail(NO_JAVA)
    else:
        server = servers.LibrdkafkaBroker()
    try:
        yield server.start()
    finally:
        server.kill()


@pytest.fixture(scope="session")
def apache_kafka(broker):
    if not broker.real:
        pytest.skip(f"this needs Apache Kafka, and {NO_JAVA}")
    return broker


@pytest.fixture
def redis_server(tmp_path):
    server = servers.RedisServer(tmp_path / "redis")
    yield server.start()
    server.kill()


@pytest.fixture
def cluster(tmp_path, broker, redis_server):
    made = Cluster(tmp_path, broker, redis_server.url)
    yield made
    made.close()


@pytest.fixture
def write_config(tmp_path):
    def write(text, name="risk.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture
def serve(tmp_path):
    """Makes a `serve` on a configuration file, not yet started."""
    made = []

    def make(config, **options):
        made.append(Serve(tmp_path, config, **options))
        return made[-1]

    yield make
    for service in made:
        service.kill_with_redis()
