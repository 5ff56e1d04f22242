"""A scikit-learn model that Driftline tells when to retrain, and from when.

    driftline up --config examples/retrain_sklearn.toml
    python examples/retrain_sklearn.py examples/retrain_sklearn.toml

It serves a made-up stream whose rule changes, and sends each error to a topic. An alert on the errors says when
they began to rise, so the model is refitted on the examples from that time on. retrain_sklearn_features.py does the
same with no errors to go by: it compares the features with the training set.
"""

import json
import os
import sys
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
from confluent_kafka import Producer
from sklearn.linear_model import LogisticRegression

from pipeline.client import on_alerts

config = sys.argv[1]
random = np.random.default_rng(0)
start = datetime.now(UTC)


def customers(count, weights):
    features = random.normal(size=(count, 2))
    return features, (features @ weights > 0).astype(int)


old_rule, new_rule = np.array([1.0, 0.5]), np.array([-0.5, 1.0])
model = LogisticRegression().fit(*customers(1000, old_rule))

# Serve, keep what was seen, and send the errors.
features, labels = map(np.concatenate, zip(customers(2000, old_rule), customers(500, new_rule), strict=True))
times = np.array([start + timedelta(milliseconds=number) for number in range(len(labels))])
producer = Producer({"bootstrap.servers": os.environ.get("DRIFTLINE_BROKERS", "127.0.0.1:9092")})
for time, error in zip(times, model.predict(features) != labels, strict=True):
    producer.produce("outcomes", json.dumps({"time": time.isoformat(), "error": int(error)}), key="churn")
if producer.flush(60):
    sys.exit("could not send the errors to Kafka")

done = threading.Event()


def retrain(alert):
    onset = datetime.fromisoformat(alert["onset"]["time"])
    if alert["direction"] == "down" or onset < start:
        return
    since, test = times >= onset, customers(1000, new_rule)
    before = model.score(*test)
    model.fit(features[since], labels[since])
    print(f"retrained on {since.sum()} examples: accuracy went from {before:.2f} to {model.score(*test):.2f}")
    done.set()


on_alerts(retrain, name="churn-retrainer", monitors="churn-errors", config=config, stop=done)
