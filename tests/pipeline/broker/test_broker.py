import pytest

from pipeline.broker import Broker, jars
from pipeline.config import Kafka
from pipeline.errors import DriftlineError
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic


@pytest.mark.kafka
def test_topics_outlive_a_restart_and_a_folder_serves_one_broker(tmp_path):
    folder = tmp_path / "données du broker"
    with Broker(folder) as broker:
        Cluster(Kafka(brokers=broker.address)).ensure([Topic("kept", 3)])
        with pytest.raises(DriftlineError, match="is in use"), Broker(folder):
            pass
    with Broker(folder) as broker:
        assert Cluster(Kafka(brokers=broker.address)).partitions()["kept"] == 3


def test_without_the_jars_the_error_points_to_the_other_ways(tmp_path, monkeypatch):
    def refuse(_):
        raise ConnectionError("no route")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(jars, "_fetch", refuse)
    with pytest.raises(DriftlineError, match=r"no route.*--brokers.*scan"):
        jars.folder(print)
    assert not list((tmp_path / "driftline").iterdir())
