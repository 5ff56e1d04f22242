"""What the tests of notifications and of the pages share."""

import contextlib
import json
import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pipeline.config import Kafka
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic
from producers.times import iso
from tests.support import COMMAND, wait_for

START = 1_772_366_400


def alert(name, *, at=0, delay=20, **fields):
    """An alert about the host `name`, whose change began `at` seconds after START."""
    index = list(range(960, 1021))
    series = {"index": index, "time": [iso(START + at + i - 1000) for i in index]}
    return {
        "schema": 1,
        "id": name,
        "monitor": "latency",
        "key": {"host": name},
        "detector": "auto",
        "kind": "change",
        "direction": "up",
        "detected": {"index": 1020, "time": iso(START + at + delay)},
        "onset": {"index": 1000, "time": iso(START + at)},
        "before": {"median": 0.12},
        "after": {"median": 0.31},
        "detail": {"subject": "duration", "series": series | {"value": [0.12] * 40 + [0.31] * 21}},
        "summary": f"duration of {name} rose",
    } | fields


class Topics:
    """The topics under one test's prefix."""

    def __init__(self, brokers, prefix):
        self.cluster = Cluster(Kafka(brokers=brokers, prefix=prefix))
        self.table = f'[kafka]\nbrokers = "{brokers}"\nprefix = "{prefix}"\n'

    def send(self, name, *values, **options):
        topic = self.cluster.kafka.named(name)
        self.cluster.ensure([Topic(topic)])
        producer = self.cluster.producer()
        for value in values:
            producer.produce(topic, json.dumps(value) if isinstance(value, dict) else value, **options)
        assert producer.flush(60) == 0


@contextlib.contextmanager
def running(folder, name, config, *args, **environment):
    """A command that has said it is ready. `said()` gives its stderr so far."""
    (folder / "driftline.toml").write_text(config)
    log = folder / f"{name}.log"
    with log.open("w") as output:
        command = [*COMMAND, name, "--config", str(folder / "driftline.toml"), *args]
        child = subprocess.Popen(command, stderr=output, env=os.environ | {"no_proxy": "127.0.0.1"} | environment)
    child.said = log.read_text
    try:
        wait_for(lambda: "is ready" in child.said() or child.poll() is not None, f"{name} to start")
        assert child.poll() is None, child.said()
        yield child
        if name == "notify":
            # It then leaves its group, which the next one would otherwise wait for.
            child.terminate()
            child.wait(60)
        assert "Traceback" not in child.said()
    finally:
        child.kill()
        child.wait()


class Mock(ThreadingHTTPServer):
    """A receiver on loopback. `answer(body)` gives the status, and may add headers and text."""

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = answer
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.taken = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def ids(self):
        return [alert["id"] for body in self.taken for alert in body["alerts"]]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(self)
        answer = self.server.answer(body)
        status, headers, text = answer if isinstance(answer, tuple) else (answer, {}, "")
        if status == 200:
            self.server.taken.append(body)
        with contextlib.suppress(ConnectionError):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
