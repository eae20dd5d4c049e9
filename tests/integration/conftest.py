import os

import pytest

from tests.support.brokers import NO_BROKER, any_broker
from tests.support.deployment import Deployment
from tests.support.java import has_java


def go_without(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def broker():
    with any_broker() or go_without(NO_BROKER) as running:
        yield running


@pytest.fixture(scope="session")
def java():
    if not has_java():
        go_without("NO JAVA: these tests start Kafka or a registry themselves, and need Java 17 and Maven")


@pytest.fixture
def kafka(broker, tmp_path):
    deployment = Deployment(broker.servers, tmp_path, partitions=3)
    yield deployment
    deployment.close()
