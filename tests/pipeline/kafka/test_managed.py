"""The commands on a Kafka that has a managed service's rules."""

import asyncio
import contextlib
import os
import random
import re
import ssl
import sys
import time
import urllib.error
import urllib.request

import orjson
import pytest
import trustme
from aiokafka import AIOKafkaConsumer
from confluent_kafka.admin import ConfigResource, ConfigSource

from benchmarks.rig import Rig, Worker, by_id, key_entries, stepping_events
from pipeline import process
from pipeline.config import Kafka, load
from pipeline.errors import DriftlineError
from pipeline.kafka import checkpoint_log, dead_letters, redelivery, security, topics
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic
from pipeline.kafka.writing.source_writer import SourceWriter
from pipeline.models.runtime.reviser import Reviser
from pipeline.worker import app
from tests.pipeline.kafka import managed
from tests.pipeline.worker.configs import monitor, watched
from tests.support import COMMAND, driftline, json_lines, wait_for

pytestmark = pytest.mark.kafka
MODEL = '[[model]]\nname = "m"\nsource = "s"\nlabel = "label"\n'
RECEIVER = f'[[notify]]\nname = "hook"\nurl = "http://127.0.0.1:{process.claim_port()}/"\n'
TABLES = watched("s") + monitor("rekeyed", "s", key=["host"]) + MODEL + RECEIVER


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with managed.running(tmp_path_factory.mktemp("managed")) as service:
        yield service


def config_of(service, rig, user, acls=()):
    """The rig's config for a user who signs in with tokens, and has only these ACLs."""
    user, path = rig.prefix + user, rig.folder / f"{user}.toml"
    if acls:
        managed.grant(service.admin, user, acls, rig.prefix)
    table = f"""[kafka]
tls = true
ca_file = "{service.ca}"
sasl = "OAUTHBEARER"
token_url = "{service.provider.url}"
username = "{user}"
scope = "kafka"
extensions = {{ logicalCluster = "lkc-1" }}
"""
    path.write_text(rig.path.read_text().replace(service.inner, service.oidc).replace("[kafka]\n", table))
    return path


def settings_of(service, topic):
    resource = ConfigResource("TOPIC", topic)
    entries = service.admin.describe_configs([resource])[resource].result()
    return {
        name: entry.value for name, entry in entries.items() if entry.source == ConfigSource.DYNAMIC_TOPIC_CONFIG.value
    }


@pytest.mark.timeout(900)
def test_each_command_works_with_tokens_and_its_listed_acls_under_a_topic_policy(service, tmp_path):
    events = [event | {"host": event["key"]} for event in stepping_events(6000, 3, 6)]
    events[:50] = [event | {"label": place % 2} for place, event in enumerate(events[:50])]
    with (
        Rig(service.inner, tmp_path, TABLES, "partitions = 2", prefix="serverless.") as rig,
        contextlib.ExitStack() as stack,
    ):

        def words(name, *arguments):
            return name, "--config", str(config_of(service, rig, name, managed.listed_acls(name))), *arguments

        def start(name, *arguments):
            child = Worker([*COMMAND, *words(name, *arguments)], tmp_path / f"{name}.log", None)
            stack.callback(child.kill)
            wait_for(lambda: " is ready" in child.said or not child.running, name)
            assert child.running, child.said
            return child

        driftline(*words("produce", "-"), input=b"\n".join([*map(orjson.dumps, events[:3000]), b"{junk"]).decode())
        worker = start("worker", "--dir", str(tmp_path))
        rig.workers.append(worker)
        signed_in = time.monotonic()
        assert "created serverless.driftline-control with the broker's own segment.bytes" in worker.said
        assert settings_of(service, "serverless.driftline.serverless.s.state") == {"cleanup.policy": "compact"}
        reviser, notifier, dashboard = (
            start("revise", "--port", "0"),
            start("notify"),
            start("dashboard", "--port", "0"),
        )
        assert reviser.get("/readyz") == "ready\n"

        time.sleep(max(0, signed_in + managed.TOKEN_SECONDS + 1 - time.monotonic()))
        rig.send(events[3000:])
        wait_for(lambda: sum(map(len, rig.cluster.read("serverless.m.predictions"))) == len(events), "predictions")
        rig.caught_up()
        expected = by_id(rig.engine("s").process(events))
        assert by_id(json_lines(*words("alerts", "--json"))) == expected != {}
        assert json_lines(*words("status", "--json"), status=None)[0]["sources"]["s"]["events"] == len(events)
        assert "forgot" in driftline(*words("reset", "s")).stderr
        driftline(*words("dead-letters", "--replay"), status=0)
        wait_for(lambda: "refused" in notifier.said.lower(), "the notifier to try its receiver")
        (url,) = re.findall(r"http://[\d.:]+", dashboard.said)
        wait_for(lambda: b'"lag":0' in urllib.request.urlopen(f"{url}/api/status").read(), "the dashboard")
        assert next(iter(expected)).encode() in urllib.request.urlopen(f"{url}/api/alerts").read()
        wait_for(lambda: b'"answered":1' in urllib.request.urlopen(f"{url}/api/series").read(), "a worker's series")
        driftline(*words("mute", "--for", "1h", "--all", "--note", "a planned deploy"))
        wait_for(lambda: b"a planned deploy" in urllib.request.urlopen(f"{url}/api/mutes").read(), "the mute")

        for child in (worker, reviser, notifier, dashboard):
            assert not re.search("ACL|uthorization|Traceback", child.said), child.said
            assert child.stop() == 0
        assert service.provider.granted.count("serverless.worker") > 2


def test_a_missing_acl_is_named(service, tmp_path):
    with Rig(service.inner, tmp_path, TABLES) as rig:
        for name, group in {"revise": "driftline-revisers", "worker": "driftline-workers"}.items():
            config = config_of(service, rig, name, [acl for acl in managed.listed_acls(name) if acl[1] != group])
            said = driftline(name, "--config", config, status=1, cwd=tmp_path).stderr
            assert f"needs the ACL Read on the group {rig.prefix}{group}" in said
        cluster = Cluster(load(config_of(service, rig, "nobody")).kafka)
        with pytest.raises(DriftlineError, match="alerts: that needs the ACL Read"):
            list(cluster.read(f"{rig.prefix}alerts"))
        with pytest.raises(DriftlineError, match="alerts needs the ACL Describe"):
            cluster.ensure([topics.alerts(cluster.kafka)])


def test_a_reviser_that_cannot_commit_is_not_ready(service, tmp_path):
    with Rig(service.inner, tmp_path, TABLES) as rig:
        acls = [acl for acl in managed.listed_acls("revise") if acl[0] != "TRANSACTIONAL_ID"]
        config = config_of(service, rig, "revise", acls)
        assert Reviser(load(config), print, print).hindrance() == "joining its group"
        reviser = Worker([*COMMAND, "revise", "--config", str(config), "--port", "0"], tmp_path / "log", None)
        rig.workers.append(reviser)
        wait_for(lambda: "authorization failed" in reviser.said.lower(), "the refusal")
        assert reviser.get("/healthz") == "ok\n"
        with pytest.raises(urllib.error.HTTPError) as refusal:
            reviser.get("/readyz")
        assert (refusal.value.code, refusal.value.read()) == (503, b"recovering m\n")


def test_only_the_refused_settings_are_left_out_and_never_compaction(service):
    cluster = Cluster(Kafka(brokers=service.inner))
    cluster.ensure([Topic("confluent.state", 1, checkpoint_log.TOPIC_SETTINGS)])
    left_out = checkpoint_log.TOPIC_SETTINGS.items() - settings_of(service, "confluent.state").items()
    assert dict(left_out).keys() == {"segment.bytes", "min.cleanable.dirty.ratio"}
    with pytest.raises(DriftlineError, match=r"cannot create the topic uncompacted\.state: this plan has no"):
        cluster.ensure([Topic("uncompacted.state", 1, checkpoint_log.TOPIC_SETTINGS)])


@pytest.mark.parametrize(
    ("name", "settings", "fatal", "said"),
    [
        ("driftline.{prefix}s.state", {}, True, "cleanup.policy=delete, so its retention would delete state"),
        ("driftline.{prefix}s.state", {"cleanup.policy": "compact,delete"}, True, "Set cleanup.policy=compact on it"),
        ("driftline.{prefix}s.state", {"retention.ms": "-1"}, False, "it grows for ever"),
        ("driftline.{prefix}s.inbox", {"cleanup.policy": "compact"}, True, "Set cleanup.policy=delete on it"),
        ("alerts", {"cleanup.policy": "compact"}, False, "keeps only the last record of each key"),
        ("dead-letters", {"max.message.bytes": "5000"}, False, "max.message.bytes=5000: a larger write will fail"),
    ],
)
def test_a_topic_made_by_hand_is_checked(service, tmp_path, caplog, name, settings, fatal, said):
    with Rig(service.inner, tmp_path, watched("s"), "partitions = 1") as rig:
        rig.cluster.ensure([Topic(rig.prefix + name.format(prefix=rig.prefix), 1, settings)])
        caplog.clear()
        with pytest.raises(DriftlineError, match=said) if fatal else contextlib.nullcontext():
            rig.create_topics()
        assert fatal or caplog.text.count(said) == 1


def test_a_state_topic_with_more_partitions_than_its_source_is_warned_of(service, tmp_path, caplog):
    with Rig(service.inner, tmp_path, watched("s"), "partitions = 1") as rig:
        rig.cluster.ensure([Topic(f"{rig.prefix}driftline.{rig.prefix}s.state", 2, {"cleanup.policy": "compact"})])
        assert rig.create_topics()[0].shards == 2
        assert "has 2 partitions but its source has 1" in caplog.text


def test_without_the_acl_to_check_a_topic_it_warns_and_goes_on(service, tmp_path, caplog):
    with Rig(service.inner, tmp_path, watched("s")) as rig:
        letters = topics.dead_letters(rig.config.kafka)
        rig.cluster.ensure([letters])
        cluster = Cluster(load(config_of(service, rig, "writer", [("TOPIC", "dead-letters", "WRITE")])).kafka)
        cluster.ensure([letters])
        assert "needs the ACL DescribeConfigs" in caplog.text
        assert cluster.limits.room(letters.name) < 1_000_000 < 8_000_000 < rig.cluster.limits.room(letters.name)


def test_what_the_worker_writes_fits_topics_with_small_limits(service, tmp_path):
    def noise(size):
        return random.Random(size).randbytes(size)

    events = stepping_events(60_000, 1500, 1)
    tables = watched("s", detector="auto") + monitor("whole", "s", key=[])
    with Rig(service.inner, tmp_path, tables, "partitions = 2") as rig:
        stem, small = f"{rig.prefix}driftline.{rig.prefix}s", {"max.message.bytes": "70000"}
        rig.cluster.ensure(
            [
                Topic(f"{rig.prefix}s", 2, {"max.message.bytes": "4000000"}),
                Topic(f"{rig.prefix}dead-letters"),
                Topic(f"{stem}.state", 2, small | {"cleanup.policy": "compact"}),
                Topic(f"{stem}.inbox", 2, small),
            ]
        )
        producer = rig.cluster.producer()
        producer.produce(f"{rig.prefix}s", noise(3_000_000))
        assert producer.flush(30) == 0
        rig.send([*events, events[-1] | {"value": noise(100_000).hex()}])
        rig.start()
        rig.caught_up()
        (engine := rig.engine()).process(events)
        assert sum(not name.endswith(b'"episodes"]') for name in rig.state()) == 1501
        assert rig.state() == key_entries(engine.snapshot())
        assert sum(len(record) for batch in rig.cluster.read(f"{stem}.state") for record in batch) > 4 * 70_000
        event, record = sorted((letter for _, letter in dead_letters.read(rig.cluster)), key=lambda each: len(each.raw))
        assert event.reason == f"the event is larger than a record of {stem}.inbox may be"
        assert record.reason.startswith(f"cut to {len(record.raw):,} of 3,000,000 bytes: ")
        assert record.raw == noise(3_000_000)[: len(record.raw)]


def test_packs_fit_their_topic_and_a_cut_dead_letter_is_not_replayed(service, tmp_path):
    with Rig(service.inner, tmp_path, watched("s")) as rig:
        source, small = rig.config.source[0], {"max.message.bytes": "70000"}
        rig.cluster.ensure([Topic(source.topic, 1, small), Topic(f"{rig.prefix}dead-letters", 1, small)])
        writer = SourceWriter(rig.cluster, source, packed=True)
        writer.send([{"key": "a", "id": random.Random(at).randbytes(200).hex()} for at in range(2000)])
        writer.flush()
        producer = rig.cluster.producer()
        for raw in (b'{"value": 1}', b'{"value": 2}' + b" " * 100_000 + b"and more"):
            letter = dead_letters.DeadLetter("s", "a.log:1", "unread", raw).fitted(
                rig.cluster.limits.room(rig.prefix + "dead-letters")
            )
            producer.produce(f"{rig.prefix}dead-letters", letter.raw, headers=letter.headers())
        assert producer.flush(30) == 0
        outcome = redelivery.redeliver(rig.cluster, rig.config, source)
        assert (outcome.replayed, outcome.unreadable) == (1, 1)


def topics_seen_by_aiokafka(kafka):
    async def ask():
        async with AIOKafkaConsumer(**app.connection(kafka)) as consumer:
            return await consumer.topics()

    return asyncio.run(ask())


def test_both_clients_sign_in_with_the_token_of_the_aws_signer(service, tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    made_up = {"ACCESS_KEY_ID": "MADEUPKEY", "SECRET_ACCESS_KEY": "made-up", "EC2_METADATA_DISABLED": "true"}
    for name, value in (made_up | dict.fromkeys(["CONFIG_FILE", "SHARED_CREDENTIALS_FILE"], tmp_path / "no")).items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    kafka = Kafka(brokers=service.iam, tls=True, ca_file=str(service.ca), sasl="OAUTHBEARER", aws_region="eu-west-1")
    Cluster(kafka).ensure([Topic("signed")])
    assert "signed" in topics_seen_by_aiokafka(kafka)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(DriftlineError, match="extra `msk`"):
        Cluster(kafka)


def test_a_plain_private_authority_is_trusted_under_strict_defaults_and_another_is_named(
    service, tmp_path, monkeypatch
):
    def as_on_python_3_13(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_on_python_3_13)
    with pytest.raises(DriftlineError, match="certificate"):
        security.check_certificate(as_on_python_3_13(cafile=service.ca), [service.oidc])
    config = load(config_of(service, Rig(service.inner, tmp_path, watched("s")), "nobody"))
    assert topics_seen_by_aiokafka(config.kafka) == set()
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    with pytest.raises(DriftlineError, match=f"the certificate of {service.oidc} is refused: .* ca_file"):
        app.build(config.kafka.model_copy(update={"ca_file": str(tmp_path / "other.pem")}), [], tmp_path, print)


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (None, r"HTTP 401 \(invalid_client\)\. Check username, scope and DRIFTLINE_PASSWORD$"),
        ((503, b"<html>"), "HTTP 503"),
        ((200, b"<html>"), "not JSON with an access_token"),
        ((200, {"access_token": 5}), "not JSON with an access_token"),
        ((200, {"access_token": "old", "expires_in": -1}), "still valid"),
    ],
)
def test_a_token_that_is_not_granted_gives_the_cause(service, tmp_path, monkeypatch, answer, said):
    monkeypatch.setenv("DRIFTLINE_PASSWORD", "wrong")
    monkeypatch.setattr(service.provider, "answer", answer)
    with pytest.raises(DriftlineError, match=said):
        Cluster(load(config_of(service, Rig(service.inner, tmp_path, watched("s")), "nobody")).kafka)


def test_a_token_is_renewed_halfway_and_outlasts_an_outage_of_its_provider(service, tmp_path, monkeypatch):
    tokens = security.token_source(load(config_of(service, Rig(service.inner, tmp_path, watched("s")), "one")).kafka)
    now = time.time()

    def at(seconds, answer):
        monkeypatch.setattr(time, "time", lambda: now + seconds)
        monkeypatch.setattr(service.provider, "answer", answer)
        return tokens.current().value

    first, second = ((200, {"access_token": name, "expires_in": 100}) for name in ("first", "second"))
    assert [at(0, first), at(49, second), at(51, second), at(150, (503, b""))] == ["first", "first", "second", "second"]
    with pytest.raises(DriftlineError, match="HTTP 503"):
        at(152, (503, b""))
    assert "HTTP 503" in tokens.trouble
    assert (at(153, first), tokens.trouble) == ("first", "")
