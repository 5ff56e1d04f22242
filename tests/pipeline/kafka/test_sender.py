import socket

import pytest
from confluent_kafka import KafkaError, KafkaException, Producer

from pipeline.config import Kafka
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic
from pipeline.kafka.writing.sender import Sender


def test_a_fenced_producer_with_records_under_way_says_that_it_was_fenced(brokers, prefix):
    cluster = Cluster(Kafka(brokers=brokers))
    topic = f"{prefix}fenced"
    cluster.ensure([Topic(topic, 1)])
    old = cluster.producer(transactional_id=topic)
    old.init_transactions(30)
    old.begin_transaction()
    cluster.producer(transactional_id=topic).init_transactions(30)
    sender = Sender(old)
    for _ in range(50):
        sender.send(topic, b"late")

    with pytest.raises(KafkaException) as raised:
        sender.flush(30)
    assert raised.value.args[0].code() == KafkaError._FENCED


def test_a_flush_gives_up_after_its_patience():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        producer = Producer({"bootstrap.servers": f"127.0.0.1:{mute.getsockname()[1]}"})
        sender = Sender(producer)
        sender.send("unanswered", b"held back")

        assert not sender.flush(0.3)
        assert sender.cause == "no answer"
        producer.purge()
        producer.flush(1)
