import os
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make quick` starts no broker and no browser, whether or not a test remembers its mark."""
    for item in items:
        for fixture, mark in (("brokers", "kafka"), ("browser", "slow")):
            if fixture in item.fixturenames:
                item.add_marker(mark)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    if not os.environ.get("DRIFTLINE_DATA"):
        pytest.skip("DRIFTLINE_DATA does not point at the public data sets")
    return Path(os.environ["DRIFTLINE_DATA"])


@pytest.fixture(scope="session")
def brokers(tmp_path_factory):
    """The address of a real Apache Kafka that the tests share. Each keeps to topics under its own `prefix`."""
    from pipeline.broker import Broker

    with Broker(tmp_path_factory.mktemp("kafka"), settings={"log.cleaner.backoff.ms": "500"}) as broker:
        yield broker.address
        broker.kill()


@pytest.fixture
def prefix():
    return f"t{uuid.uuid4().hex[:8]}."
