"""No input crashes a reader, and none makes it slow."""

import contextlib
import gzip

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from producers.errors import InputError
from producers.read import ReadOptions
from tests.producers.read import test_records
from tests.producers.read.formats import test_flows, test_metrics, test_tables, test_web
from tests.producers.read.support import LINE, decode, read

TEXTS = [
    *(line for _, line, _ in test_web.FORMATS),
    *(text for _, text in test_flows.FILES),
    *(wrap(LINE) for wrap in test_records.WRAPPERS.values()),
    *test_tables.MESS.values(),
    "#Fields: date time cs-uri sc-status time-taken\n2026-03-04 09:00:00 /a 200 5\n",
    *(orjson.dumps(answer) for answer, _ in test_metrics.ANSWERS.values()),
    test_metrics.logs({"string_value": LINE}).SerializeToString(),
    test_metrics.as_json(test_metrics.logs({"int_value": 1})),
    'cpu,host=a user=22.5,cores=8i,note="a b" 1772614800000000000',
    "#datatype,string,long\n,result,table,_time,_value\n,,0,2026-03-04T09:00:00Z,1.5 ms\n",
    "#Date: 2026-03-04 23:00:00\n#Fields: time sc-status\n23:59:00 200\n00:01:00 200\n",
    test_flows.pcap(test_flows.CONVERSATION),
    gzip.compress(LINE.encode(), mtime=0),
]
SEEDS = [text.encode() if isinstance(text, str) else text for text in TEXTS]
PIECES = [*(bytes([byte]) for byte in b'"\\ \t\n\r\0,;:.-/{}[]#09e\xff'), "²".encode(), b"9" * 30, b"null", b"\\ud800"]
OPTIONS = st.sampled_from(
    [{}] * 6
    + [{"format": name} for name in ("csv", "arff", "w3c", "zeek", "nfdump", "$remote_addr $status $request_time")]
    + [{"time": "count"}, {"encoding": "shift_jis"}, {"decimal": ","}, {"timezone": "Asia/Tokyo", "date_order": "mdy"}]
)


@st.composite
def damaged(draw):
    data = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(0, 4))):
        at = draw(st.integers(0, len(data)))
        data = data[:at] + draw(st.sampled_from(PIECES) | st.binary(max_size=3)) + data[at + draw(st.integers(0, 9)) :]
    return data


@settings(max_examples=400)
@given(damaged() | st.binary(), OPTIONS)
def test_any_bytes_give_events_or_a_clear_refusal(data, options):
    with contextlib.suppress(InputError):
        read(data, **options)
    decoded = decode(data, **options)
    assert orjson.loads(orjson.dumps(decoded.events)) == decoded.events
    assert len(decoded.origins()) == len(decoded.events)


@given(
    st.lists(
        st.sampled_from(
            ["$a", "$request", "%", "%t", "%{", "}t", "%U", '"', "'", "\\", " ", "%Y", "(", "log_format x "]
        )
    )
)
def test_any_pasted_format_works_or_is_refused(pieces):
    try:
        layout = ReadOptions(format="".join(pieces)).format
    except InputError:
        return
    decoded = decode(LINE, format=layout)
    assert len(decoded.events) + len(decoded.refused) == 1


@pytest.mark.timeout(120)
@pytest.mark.parametrize("filler", ['"', '\\"', " ", "1", "a", "/1", "[", '" "', "1,", ": "])
def test_a_long_line_takes_linear_time(filler):
    """Were a pattern quadratic, each of these would take minutes."""
    starts = ["", LINE[:49], LINE, LINE[:-1], '{"a":', f"<1>1 - a b c d [{LINE}", test_web.HAPROXY, test_web.ENVOY]
    starts += ["cpu,a=b c=", test_web.S3, LINE.partition('"https')[0]]
    lines = [start + filler * (200_000 // len(filler)) + "!" for start in starts]
    for layout in ("auto", '$a $b "$c" $upstream_addr $d [$e] $status'):
        decoded = decode(*lines, format=layout)
        assert len(decoded.events) + len(decoded.refused) == len(lines)
