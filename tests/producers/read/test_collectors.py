"""A real exporter replays a generated capture to a real collector on loopback, which writes to real Kafka."""

import re
import signal
import socket
import subprocess
import time

import dpkt
import pytest

from benchmarks.waiting import wait_for
from pipeline.config import Kafka
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic
from pipeline.process import claim_port
from tests.producers.read.support import decode
from tests.support import ROOT, program

HOSTS, PACKETS, SIZE, RATE = 5, 400, 128, 4


def write_capture(path):
    with path.open("wb") as file:
        writer, start = dpkt.pcap.Writer(file), time.time() - 30
        for number in range(HOSTS * PACKETS):
            datagram = dpkt.udp.UDP(sport=40000, dport=53, ulen=SIZE - 20, data=bytes(SIZE - 28))
            src, dst = socket.inet_aton(f"192.0.2.{1 + number // PACKETS}"), socket.inet_aton("198.51.100.1")
            packet = dpkt.ip.IP(src=src, dst=dst, p=17, data=datagram)
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=packet)), start + number / 100)


def exporter(protocol, port, folder):
    if protocol != "sflow":
        options = ["-v", protocol, "-s", str(RATE), "-p", "pid", "-c", "none"]
        return [program("softflowd"), "-d", "-r", "capture", "-n", f"127.0.0.1:{port}", *options]
    (folder / "probe").write_text(
        f"pcap_savefile: capture\npcap_savefile_delay: 1\nplugins: sfprobe\nsampling_rate: {RATE}\n"
        f"sfprobe_receiver: 127.0.0.1:{port}\nsfprobe_agentip: 127.0.0.1\n"
    )
    return [program("pmacctd"), "-f", "probe"]


@pytest.mark.parametrize("protocol", ["5", "10", "sflow"], ids=["NetFlow 5", "IPFIX", "sFlow"])
def test_pmacct_with_the_shipped_config_gives_flows_with_sampling_applied(protocol, brokers, prefix, tmp_path):
    name, port, topic = "sfacctd" if protocol == "sflow" else "nfacctd", claim_port(), f"{prefix}flows"
    collector, log = [program(name), "-f", "conf"], tmp_path / "log"
    cluster = Cluster(Kafka(brokers=brokers))
    cluster.ensure([Topic(topic, 1)])
    config = (ROOT / "deploy/shippers/nfacctd.conf").read_text().replace("nfacctd_", f"{name}_")
    changes = {f"{name}_port": port, "kafka_broker_port": brokers.rpartition(":")[2], "kafka_topic": topic}
    for key, value in (changes | {"kafka_refresh_time": 1}).items():
        config = re.sub(f"(?m)^{key}: .*", f"{key}: {value}", config)
    (tmp_path / "conf").write_text(config)
    write_capture(tmp_path / "capture")

    with log.open("w") as said, subprocess.Popen(collector, cwd=tmp_path, stderr=said) as child:
        try:
            wait_for(lambda: "QN: 0/0" in log.read_text(), "the collector")
            subprocess.run(exporter(protocol, port, tmp_path), cwd=tmp_path, capture_output=True, timeout=60)
            wait_for(lambda: re.search("QN: [1-9]", log.read_text()), "the flows")
        finally:
            child.send_signal(signal.SIGINT)
    decoded = decode(*(message.value() for batch in cluster.read(topic) for message in batch))
    flows = decoded.events
    assert not decoded.refused
    assert {(flow["dst"], flow["dst_port"], flow["protocol"]) for flow in flows} == {("198.51.100.1", 53, "udp")}
    assert all(flow["time"] > "2025" for flow in flows)
    if protocol == "sflow":
        # A record stands for packets drawn at random, and their size takes in some of the frame.
        assert {flow["packets"] % RATE for flow in flows} == {0}
        assert all(SIZE <= flow["bytes"] / flow["packets"] <= SIZE + 18 for flow in flows)
    else:
        assert [(flow["packets"], flow["bytes"]) for flow in flows] == [(PACKETS, PACKETS * SIZE)] * HOSTS
