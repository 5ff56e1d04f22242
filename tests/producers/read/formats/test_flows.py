import gzip
import json
import socket
import struct

import dpkt
import pytest

from producers.errors import InputError
from tests.producers.read.support import TIME, decode, events_of, one_event, picked, read

START = 1772614800
FLOW = {"time": TIME, "src": "192.0.2.1", "src_port": 40000, "dst": "192.0.2.2", "dst_port": 443, "protocol": "tcp"}
FLOW |= {"bytes": 900, "packets": 7, "duration": 2.0}
ZEEK = {"ts": START + 0.0, "uid": "C#1", "id.orig_h": "192.0.2.1", "id.orig_p": 40000, "id.resp_h": "192.0.2.2"}
ZEEK |= {"id.resp_p": 443, "proto": "tcp", "duration": 2.0, "orig_bytes": 100, "resp_bytes": 800}
ZEEK |= {"orig_pkts": 3, "resp_pkts": 4}
ZEEK_HEAD = "#separator \\x09\n#unset_field\t-\n#path\tconn\n#fields\t" + "\t".join(ZEEK) + "\n"
ZEEK_LINE = f"{START}.000000 Cx1 192.0.2.1 40000 192.0.2.2 443 tcp ssl 2.0 100 800 SF T F 0 ShA 3 250 4 990 (empty)"
VPC = f"2 111122223333 eni-0a 192.0.2.1 192.0.2.2 40000 443 6 7 900 {START} {START + 2} ACCEPT OK"
EVE = {"timestamp": "2026-03-04T10:01:02.000000+0100", "flow_id": 1, "src_ip": "192.0.2.1", "src_port": 40000}
EVE |= {"dest_ip": "192.0.2.2", "dest_port": 443, "proto": "TCP"}
EVE["flow"] = {"pkts_toserver": 3, "pkts_toclient": 4, "bytes_toserver": 100, "bytes_toclient": 800}
EVE["flow"] |= {"start": "2026-03-04T10:00:00.000000+0100", "end": "2026-03-04T10:00:02.000000+0100"}
GOFLOW = {"type": "IPFIX", "time_received_ns": (START + 9) * 10**9, "sampling_rate": 0, "bytes": 900, "packets": 7}
GOFLOW |= {"time_flow_start_ns": START * 10**9, "time_flow_end_ns": (START + 2) * 10**9, "proto": "TCP"}
GOFLOW |= {"src_addr": "192.0.2.1", "dst_addr": "192.0.2.2", "src_port": 40000, "dst_port": 443}
PMACCT = {"event_type": "purge", "ip_src": "192.0.2.1", "ip_dst": "192.0.2.2", "port_src": 40000, "port_dst": 443}
PMACCT |= {"ip_proto": "tcp", "timestamp_start": "2026-03-04 09:00:00.000000", "timestamp_end": f"{START + 2}.000000"}
PMACCT |= {"packets": 7, "bytes": 900}

FILES = [
    ("goflow2", json.dumps(GOFLOW)),
    ("goflow2", " ".join(f"{name}={value}" for name, value in GOFLOW.items())),
    ("pmacct", '{"event_type": "purge_init", "writer_id": "a/1"}\n' + json.dumps(PMACCT)),
    (
        "argus",
        "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,State,TotPkts,TotBytes,SrcBytes\n"
        "2026/03/04 08:59:00.000000,0.000000,man,0,0,,0,0,STA,0,0,0\n"
        "2026/03/04 09:00:00.000000,2.000000,tcp,192.0.2.1,40000,   ->,192.0.2.2,0x01bb,FSPA_FSPA,7,900,100\n",
    ),
    ("zeek", ZEEK_HEAD + "\t".join(map(str, ZEEK.values())) + "\t\n#close\t2026-03-04-10-00-00\n"),
    ("zeek-json", json.dumps(ZEEK)),
    ("zeek-json", json.dumps(ZEEK | {"ts": "2026-03-04T09:00:00.000000Z"})),
    ("vpc", f"2 111122223333 eni-0a - - - - - - - {START} {START + 60} - NODATA\n{VPC}\n"),
    (
        "vpc",
        "end start bytes packets protocol dstport srcport dstaddr srcaddr log-status\n"
        f"{START + 2} {START} 900 7 6 443 40000 192.0.2.2 192.0.2.1 OK\n{START} {START} - - - - - - - SKIPDATA\n",
    ),
    ("suricata", "\n".join(json.dumps(EVE | {"event_type": kind}) for kind in ("alert", "flow", "dns"))),
    (
        "nfdump",
        "ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt\n"
        "2026-03-04 09:00:00,2026-03-04 09:00:02,2.000,192.0.2.1,192.0.2.2,40000,443,TCP,.AP.SF,3,100,4,800\n"
        "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,900,7,0,0,128\n",
    ),
    (
        "nfdump",
        "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
        "2026-03-04 09:00:00.000,2.000,6,192.0.2.1,40000,192.0.2.2,443,7,900,1\n",
    ),
]


@pytest.mark.parametrize(("name", "text"), FILES, ids=[name for name, _ in FILES])
def test_each_format_is_detected_and_can_be_named(name, text):
    (event,), reader = read(text)
    assert picked(event, FLOW) == FLOW
    assert (reader.format, reader.kind, reader.tally.refused) == (name, "flow", 0)
    assert events_of(text, format=name) == [event]


@pytest.mark.parametrize("line", [VPC, f"{TIME} {VPC}", ZEEK_LINE.replace(" ", "\t")])
def test_default_layouts_need_no_header(line):
    assert picked(one_event(line), FLOW) == FLOW


def test_a_custom_vpc_format_can_be_pasted():
    event = one_event(f"192.0.2.1 {START} 58 900", format="${srcaddr} ${start} ${protocol} ${bytes}")
    assert (event["time"], event["protocol"], event["bytes"], event["packets"]) == (TIME, "icmpv6", 900, None)


def test_a_header_that_someone_has_edited():
    zeek, vpc = dict(FILES)["zeek"], dict(FILES)["vpc"]
    remarked = zeek.replace("resp_pkts\n", "resp_pkts (from Jo)\t\t\n"), vpc.replace("status\n", "status (from Jo)\n")
    for text in (*remarked, zeek.replace("\t", ",")):
        assert [picked(event, FLOW) for event in events_of(text)] == [FLOW]


def test_nfdumps_times_as_a_spreadsheet_saves_them():
    text = "ts,td,sa,da\n46085.375,2,192.0.2.1,192.0.2.2\n46085.375,2,192.0.2.1,192.0.2.2\n"
    assert events_of(text)[0]["time"] == TIME


def test_pmaccts_csv():
    (event,) = events_of(
        "SRC_IP,DST_IP,SRC_PORT,DST_PORT,PROTOCOL,TIMESTAMP_START,TIMESTAMP_END,PACKETS,BYTES\n"
        f"192.0.2.1,192.0.2.2,40000,443,tcp,{START}.000000,{START + 2}.000000,7,900\n"
    )
    assert picked(event, FLOW) == FLOW


def test_a_sampled_flow_stands_for_many():
    for record in (GOFLOW, PMACCT):
        event = one_event(json.dumps(record | {"sampling_rate": 1000}))
        assert (event["bytes"], event["packets"]) == (900_000, 7000)


@pytest.mark.parametrize(
    ("written", "time"),
    [("04T10:01:02", TIME), ("04T11:00:02", "2026-03-04T10:00:02Z"), ("03T10:00:00", TIME), ("09T10:00:00", TIME)],
    ids=["promptly", "after a timeout", "a capture's first packet", "a capture read later"],
)
def test_a_flow_that_was_held_back_carries_the_time_of_its_writing(written, time):
    event = one_event(json.dumps(EVE | {"event_type": "flow", "timestamp": f"2026-03-{written}.000000+0100"}))
    assert (event["time"], event["start"], event["duration"]) == (time, TIME, 2)


def test_nfdump_output_that_is_broken_names_its_line():
    header, row, *summary = FILES[-2][1].splitlines()
    with pytest.raises(InputError, match=r"input:2: .* 37 cells"):
        read("\n".join([header, row * 3 + summary[0], *summary[1:]]))
    with pytest.raises(InputError, match=r"input:1: .*nfdump -o csv"):
        read(f"Date first seen         Duration Proto      Src IP Addr\n{row}\n")


def test_unset_values_are_null():
    (event,) = events_of(ZEEK_HEAD + f"{START}\tC\t192.0.2.1\t1\t192.0.2.2\t53\tudp" + "\t-" * 5)
    assert (event["bytes"], event["packets"], event["duration"]) == (None, None, None)


def test_headers_on_a_topic_are_not_dead_letters():
    decoded = decode(*ZEEK_HEAD.splitlines(), "version account-id interface-id srcaddr dstaddr")
    assert (decoded.events, decoded.refused) == ([], [])


A, B = ("192.0.2.1", 40000), ("192.0.2.2", 443)


def tcp(src, dst, flags=dpkt.tcp.TH_ACK):
    segment = dpkt.tcp.TCP(sport=src[1], dport=dst[1], flags=flags)
    return bytes(dpkt.ip.IP(src=socket.inet_aton(src[0]), dst=socket.inet_aton(dst[0]), p=6, data=segment))


def udp6():
    src, dst = (socket.inet_pton(socket.AF_INET6, f"2001:db8::{last}") for last in (1, 2))
    return bytes(dpkt.ip6.IP6(src=src, dst=dst, nxt=17, plen=8, data=dpkt.udp.UDP(sport=5, dport=53)))


def ethernet(payload, types="0800"):
    return bytes(12) + bytes.fromhex(types) + payload


def pcap(packets, link=1, order="<", nanos=False, uncaptured=0):
    data = struct.pack(order + "IHHiIII", 0xA1B23C4D if nanos else 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    for at, frame in packets:
        parts = int(at % 1 * (1e9 if nanos else 1e6))
        data += struct.pack(order + "4I", START + int(at), parts, len(frame), len(frame) + uncaptured) + frame
    return data


def block(kind, body):
    body += bytes(-len(body) % 4)
    return struct.pack("<2I", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


CONVERSATION = [(0, ethernet(tcp(A, B, dpkt.tcp.TH_SYN))), (1.5, ethernet(tcp(B, A))), (2, ethernet(tcp(A, B)))]


@pytest.mark.parametrize("options", [{}, {"order": ">"}, {"nanos": True}])
def test_both_directions_fold_into_one_flow(options):
    capture = pcap([*CONVERSATION, (3, ethernet(bytes(28), "0806"))], uncaptured=100, **options)
    events, reader = read(gzip.compress(capture))
    assert events == [FLOW | {"bytes": 3 * 154, "packets": 3, "failed": False}]
    assert (reader.tally.unit, reader.tally.used, reader.tally.skipped) == ("packet", 3, 1)


@pytest.mark.parametrize(
    ("link", "frame"),
    [
        (1, ethernet(udp6(), "8100 0005 86dd")),
        (1, ethernet(udp6(), "88a8 0001 8100 0005 86dd")),
        (101, udp6()),
        (0, b"\x1e\0\0\0" + udp6()),
        (113, bytes(14) + b"\x86\xdd" + udp6()),
        (276, b"\x86\xdd" + bytes(18) + udp6()),
    ],
)
def test_vlans_ipv6_and_other_links(link, frame):
    (event,) = events_of(pcap([(0, frame)], link))
    assert (event["src"], event["dst_port"], event["protocol"]) == ("2001:db8::1", 53, "udp")


def test_silence_or_a_new_connection_starts_a_new_flow():
    closing = (2.5, ethernet(tcp(A, B, dpkt.tcp.TH_FIN)))
    again = [(3, ethernet(tcp(A, B, dpkt.tcp.TH_SYN))), (100, ethernet(tcp(A, B)))]
    assert [event["packets"] for event in events_of(pcap([*CONVERSATION, closing, *again]))] == [4, 1, 1]


def test_fragments_belong_to_their_datagrams_flow():
    ends = {"src": bytes(4), "dst": bytes([1] * 4), "p": 17, "id": 9}
    first = dpkt.ip.IP(mf=1, data=bytes(dpkt.udp.UDP(sport=5, dport=53)), **ends)
    second = dpkt.ip.IP(offset=8, data=b"abcdefgh", **ends)
    (event,) = events_of(pcap([(0, bytes(first)), (1, bytes(second))], link=101))
    assert (event["dst_port"], event["packets"]) == (53, 2)


def test_pcapng_interfaces_each_have_their_own_link_and_clock():
    data = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(1, struct.pack("<HHI", 1, 0, 0)) + block(1, struct.pack("<HHIHHB", 101, 0, 0, 9, 1, 9))
    for interface, ticks, frame in ((0, START * 10**6, ethernet(tcp(A, B))), (1, (START + 2) * 10**9, tcp(B, A))):
        data += block(6, struct.pack("<5I", interface, *divmod(ticks, 2**32), len(frame), len(frame)) + frame)
    assert events_of(data) == [FLOW | {"bytes": 94, "packets": 2, "failed": False}]


def test_a_capture_cut_short_gives_its_flows_and_says_so():
    (event,), reader = read(pcap(CONVERSATION)[:-5])
    assert event["packets"] == 2
    assert "middle of a packet" in reader.tally.first_refusals[0].reason


@pytest.mark.parametrize(
    ("line", "failed"),
    [
        *((json.dumps(ZEEK | {"conn_state": state}), True) for state in ("S0", "REJ", "RSTOS0")),
        *((json.dumps(ZEEK | {"conn_state": state}), False) for state in ("SF", "RSTR")),
        (json.dumps(ZEEK | {"conn_state": "OTH"}), None),
        (json.dumps(ZEEK), None),
        (VPC, False),
        (VPC.replace("ACCEPT", "REJECT"), True),
        (json.dumps(GOFLOW | {"tcp_flags": 2}), True),
        (json.dumps(GOFLOW | {"tcp_flags": 2, "sampling_rate": 100}), None),
        (json.dumps(GOFLOW | {"tcp_flags": 20}), None),
        (json.dumps(PMACCT | {"tcp_flags": "27"}), False),
        (json.dumps(EVE | {"event_type": "flow", "tcp": {"tcp_flags": "16", "tcp_flags_ts": "02"}}), True),
        (json.dumps(EVE | {"event_type": "flow", "tcp": {"tcp_flags_ts": "1b"}}), False),
        ('{"src_ip": "192.0.2.1", "dst_ip": "192.0.2.2", "bytes": 60, "action": "Deny"}', True),
        (FILES[-2][1], False),
        (FILES[-2][1].replace(".AP.SF", "......S."), True),
        (dict(FILES)["argus"].replace("FSPA_FSPA", "S_RA"), True),
    ],
)
def test_a_flow_says_whether_it_failed(line, failed):
    (event,) = events_of(line)
    assert event.get("failed") is failed


def test_a_refused_connection_in_a_capture_failed():
    refusal = (0.1, ethernet(tcp(B, A, dpkt.tcp.TH_RST | dpkt.tcp.TH_ACK)))
    assert [event["failed"] for event in events_of(pcap([CONVERSATION[0], refusal]))] == [True]


@pytest.mark.parametrize("rows", [1, 40], ids=["by line", "by column"])
def test_zeeks_payload_is_no_more_than_its_ip_bytes(rows):
    row = ZEEK | {"resp_bytes": 5 * 10**9, "orig_ip_bytes": 220, "resp_ip_bytes": 960}
    text = "#fields\t" + "\t".join(row) + "\n" + ("\t".join(map(str, row.values())) + "\n") * rows
    for event in (*events_of(text), one_event(json.dumps(row))):
        assert (event["bytes"], event["orig_bytes"], event["resp_bytes"]) == (1060, 100, 960)


def test_zeeks_http_log_is_a_web_log():
    row = {"ts": START, "id.orig_h": "192.0.2.1", "id.resp_h": "192.0.2.2", "trans_depth": 1, "method": "GET"}
    row |= {"host": "a.example", "uri": "/item/7?x", "user_agent": "curl/8", "response_body_len": 9, "status_code": 404}
    expected = {"time": TIME, "client": "192.0.2.1", "route": "/item/{id}", "status": 404, "bytes": 9}
    (event,), reader = read("#fields\t" + "\t".join(row) + "\n" + "\t".join(map(str, row.values())))
    assert (picked(event, expected), reader.kind) == (expected, "web")
    assert one_event(json.dumps(row)) == event


def test_pmaccts_start_is_the_time_in_any_spelling():
    assert one_event(json.dumps(PMACCT | {"timestamp_start": "2026/03/04 09:00:00"}))["time"] == TIME


def test_what_argus_says_of_itself_is_no_flow_in_any_letter_case():
    assert [event["src"] for event in events_of(dict(FILES)["argus"].lower())] == ["192.0.2.1"]
