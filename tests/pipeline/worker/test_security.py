"""Every Kafka command, from one config, against a broker that demands TLS and a password."""

import contextlib
import os
import re
import subprocess
import urllib.request

import orjson
import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from benchmarks.rig import Rig, by_id, stepping_events
from pipeline import process
from pipeline.broker import Broker
from pipeline.kafka.writing.sender import Sender
from tests.pipeline.worker.configs import monitor, source, watched
from tests.support import COMMAND, driftline, json_lines, wait_for

pytestmark = pytest.mark.kafka
PASSWORD, WRONG = "the-right-passw0rd", "a-wrong-passw0rd"
KAFKA = 'tls = true\nca_file = "{}"\nsasl = "{}"\nusername = "tester"'
MODEL = f"""
[[model]]
name = "m"
source = "s"
label = "label"

[[notify]]
name = "hook"
url = "http://127.0.0.1:{process.claim_port()}/"
"""
MODULES = "org.apache.kafka.common.security"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The address, and the file of the authority."""
    folder, authority = tmp_path_factory.mktemp("secured"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "broker.pem").write_bytes(key + certificate.cert_chain_pems[0].bytes())
    secure, inner, controller = (f"127.0.0.1:{process.claim_port()}" for _ in range(3))
    scram = f"{MODULES}.scram.ScramLoginModule required;"
    settings = {
        "listeners": f"SASL_SSL://{secure},PLAINTEXT://{inner},CONTROLLER://{controller}",
        "controller.quorum.voters": f"1@{controller}",
        "listener.security.protocol.map": "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "broker.pem"),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{MODULES}.plain.PlainLoginModule required user_tester="{PASSWORD}";'
        ),
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
    }
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=tester,password={PASSWORD}]" for bits in (256, 512)]
    with Broker(folder, settings=settings, format_args=users) as broker:
        yield secure, folder / "ca.pem"
        broker.kill()


def secured_rig(secured, folder, mechanism):
    address, authority = secured
    return Rig(address, folder, watched("s") + monitor("whole", "s", key=[]), KAFKA.format(authority, mechanism))


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("DRIFTLINE_PASSWORD", PASSWORD)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256"])
def test_the_worker(secured, tmp_path, mechanism):
    events = stepping_events(6000, 3, 6)
    with secured_rig(secured, tmp_path, mechanism) as rig:
        rig.send(events)
        worker = rig.start(env=os.environ | {"DRIFTLINE_LOG": "info"})
        rig.caught_up()
        assert rig.alerts() == by_id(rig.engine().process(events)) != {}
        assert PASSWORD not in worker.said + worker.get("/metrics")


def test_the_other_commands(secured, tmp_path):
    events = stepping_events(6000, 3, 6)
    with secured_rig(secured, tmp_path, "SCRAM-SHA-512") as rig:
        config = ("--config", rig.path)
        rig.start()
        driftline("produce", "-", *config, input=b"\n".join([*map(orjson.dumps, events), b"{junk"]).decode())
        rig.caught_up()
        assert by_id(json_lines("alerts", "--json", *config)) == rig.alerts() != {}
        assert json_lines("status", "--json", *config, status=None)[0]["events"] == len(events)
        assert len(json_lines("dead-letters", "--json", *config)) == 1
        assert "forgot" in driftline("reset", "s", *config).stderr


def test_the_reviser_the_notifier_and_the_dashboard(secured, tmp_path):
    address, authority = secured
    with (
        Rig(address, tmp_path, source("s") + MODEL, KAFKA.format(authority, "SCRAM-SHA-512")) as rig,
        contextlib.ExitStack() as stack,
    ):
        rig.send([{"key": "a", "x": place % 2, "label": place % 2} for place in range(50)])
        Sender(producer := rig.cluster.producer()).send(f"{rig.prefix}alerts", b"no alert")
        assert producer.flush(30) == 0
        logs = {name: tmp_path / name for name in ("revise", "notify", "dashboard")}
        for name, log in logs.items():
            port = ["--port", "0"] if name == "dashboard" else []
            stack.callback(process.stop, process.spawn([*COMMAND, name, "--config", str(rig.path), *port], log))
        wait_for(lambda: sum(map(len, rig.cluster.read(f"{rig.prefix}m.predictions"))) == 50, "predictions")
        wait_for(lambda: "not an alert" in logs["notify"].read_text(), "the notifier to read the topic")
        (url,) = wait_for(lambda: re.findall(r"http://[\d.:]+", logs["dashboard"].read_text()), "the dashboard")
        wait_for(lambda: re.search(rb'"lag":[1-9]', urllib.request.urlopen(f"{url}/api/status").read()), "the losses")
        assert not [log for log in logs.values() if PASSWORD in log.read_text()]


def test_a_wrong_password_gives_one_line_without_it(secured, tmp_path):
    rig = secured_rig(secured, tmp_path, "SCRAM-SHA-512")
    commands = [["worker"], ["status"], ["alerts"], ["reset", "s"], ["dead-letters"], ["produce", "-"]]
    options = {"env": os.environ | {"DRIFTLINE_PASSWORD": WRONG}, "cwd": tmp_path, "text": True}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    children = [subprocess.Popen([*COMMAND, *words, "--config", rig.path], **options, **pipes) for words in commands]
    for child in children:
        (line,) = child.communicate(timeout=120)[0].splitlines()
        assert child.returncode == 1
        assert "authentication" in line.lower()
        assert WRONG not in line
