"""`python -m benchmarks.access_log.bare_producer BROKERS TOPIC FILE` sends each line, and does nothing else."""

import sys

from confluent_kafka import Producer


def main(brokers: str, topic: str, path: str) -> None:
    producer = Producer({"bootstrap.servers": brokers})
    with open(path, "rb") as file:
        for line in file:
            while True:
                try:
                    # One partition, as `produce` uses, so that the file's order holds.
                    producer.produce(topic, line[:-1], None, 0)
                    break
                except BufferError:
                    producer.poll(0.05)
    sys.exit(producer.flush(60) > 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
