import pytest

from tests.support.brokers import EmbeddedBroker


@pytest.fixture
def broker():
    with EmbeddedBroker() as running:
        yield running
