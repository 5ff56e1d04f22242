"""Revisers and a worker on real Kafka, under one test's prefix."""

import json
import subprocess

from pipeline import process
from pipeline.config import load
from pipeline.kafka import topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.writing.source_writer import SourceWriter
from tests.support import COMMAND, wait_for

PATIENCE = 200


class Stack:
    def __init__(self, folder, brokers, prefix):
        self.folder, self.brokers, self.prefix = folder, brokers, prefix
        self.path = folder / "driftline.toml"
        self.logs = {}

    def configure(self, tables):
        sources = "".join(
            f'[[source]]\nname = "{name}"\ntopic = "{self.prefix}{name}"\npartition_by = {fields}\n'
            for name, fields in (("examples", ["shop"]), ("labels", ["id"]))
        )
        kafka = f'[kafka]\nbrokers = "{self.brokers}"\nprefix = "{self.prefix}"\npartitions = 2\n'
        self.path.write_text(kafka + sources + tables)
        self.config = load(self.path)
        self.cluster = Cluster(self.config.kafka)

    def start(self, *args, command=COMMAND):
        log = self.folder / f"{len(self.logs)}.log"
        with log.open("w") as output:
            child = subprocess.Popen([*command, *map(str, args)], cwd=self.folder, stdout=output, stderr=output)
        self.logs[child] = log
        return child

    def wait_to_say(self, child, words):
        wait_for(lambda: words in self.said(child) or child.poll() is not None, words, PATIENCE)
        assert words in self.said(child)
        return child

    def said(self, child):
        return self.logs[child].read_text()

    def reviser(self):
        return self.wait_to_say(self.start("revise"), "reviser is ready")

    def worker(self):
        return self.start("worker", "--dir", self.folder / "worker", "--port", 0)

    def send(self, events, source="examples", packed=False):
        writer = SourceWriter(self.cluster, self.config.source_named(source), packed=packed)
        writer.send(events)
        writer.flush()

    def send_raw(self, topic, *values):
        self.cluster.ensure([topics.Topic(self.prefix + topic)])
        producer = self.cluster.producer()
        for value in values:
            producer.produce(self.prefix + topic, value if isinstance(value, bytes) else json.dumps(value).encode())
        assert producer.flush(60) == 0

    def read(self, topic, least=0):
        def records():
            found = [json.loads(one.value()) for batch in self.cluster.read(self.prefix + topic) for one in batch]
            return [found] if len(found) >= least else None

        return wait_for(records, f"{least} records in {topic}", PATIENCE)[0]

    def close(self):
        for child in self.logs:
            child.kill()
        process.stop(*self.logs)
        for child in self.logs:
            print(self.said(child))
            assert "Traceback" not in self.said(child)
