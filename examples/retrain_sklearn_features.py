"""A scikit-learn model that is retrained when its features leave the training set. Driftline sees no label.

    python examples/retrain_sklearn_features.py train examples/retrain_sklearn_features.toml
    driftline up --config examples/retrain_sklearn_features.toml
    python examples/retrain_sklearn_features.py serve examples/retrain_sklearn_features.toml

`train` writes train.csv beside the config. `serve` fits a model to it, sends the features of made-up customers to a
topic, and waits for the webhook. The alert names the columns that moved and when, so only the customers from that
time on have to be labelled.
"""

import json
import os
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from confluent_kafka import Producer
from sklearn.linear_model import LogisticRegression

step, config = sys.argv[1], Path(sys.argv[2])
training_set = config.with_name("train.csv")
NAMES = ["tenure", "spend", "visits", "tickets"]
random = np.random.default_rng(0 if step == "train" else 1)


def customers(count, spend):
    return random.normal([0, spend, 0, 0], size=(count, len(NAMES)))


def churned(features):
    """Visits keep a small spender, and wear a big one out. The training set has hardly any big ones."""
    return (features[:, 2] * (features[:, 1] - 2) > 0).astype(int)


if step == "train":
    np.savetxt(training_set, customers(3000, spend=0), "%.4f", ",", header=",".join(NAMES), comments="")
    sys.exit()

known = np.loadtxt(training_set, delimiter=",", skiprows=1)
model = LogisticRegression().fit(known, churned(known))
served = np.concatenate([customers(2000, spend=0), customers(500, spend=4)])
start = datetime.now(UTC)
times = np.array([start + timedelta(milliseconds=number) for number in range(len(served))])


def retrain(alert):
    onset = datetime.fromisoformat(alert["onset"]["time"])
    if alert["detail"].get("ended") or onset < start:
        return False
    moved = ", ".join(f"{entry['column']} (PSI {entry['psi']})" for entry in alert["detail"]["columns"])
    since, test = served[times >= onset], customers(1000, spend=4)
    before = model.score(test, churned(test))
    after = model.fit(since, churned(since)).score(test, churned(test))
    print(f"{moved} moved. Retrained on {len(since)} customers: accuracy went from {before:.2f} to {after:.2f}")
    return True


class Webhook(BaseHTTPRequestHandler):
    done = False

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        Webhook.done = any(map(retrain, body["alerts"]))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


url = urlsplit(tomllib.loads(config.read_text())["notify"][0]["url"])
server = HTTPServer((url.hostname, url.port), Webhook)
producer = Producer({"bootstrap.servers": os.environ.get("DRIFTLINE_BROKERS", "127.0.0.1:9092")})
for time, row in zip(times, served.tolist(), strict=True):
    producer.produce("requests", json.dumps({"time": time.isoformat(), **dict(zip(NAMES, row, strict=True))}), "churn")
if producer.flush(60):
    sys.exit("could not send the features to Kafka")
while not Webhook.done:
    server.handle_request()
