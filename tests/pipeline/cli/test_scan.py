import json
import os
import select
import subprocess

import numpy as np
import pytest

from pipeline.cli.output import COMPILING
from tests.support import COMMAND, driftline, json_lines


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Two hosts, a row a second. The cpu of `a` steps up at its 1,000th value."""
    path, rng = tmp_path_factory.mktemp("scan") / "metrics.csv", np.random.default_rng(0)
    rows = [
        f"{row},{1772323200 + row // 2},{'ab'[row % 2]},{rng.normal(50 + 20 * (row >= 2000 and row % 2 == 0), 2):.2f},"
        f"{rng.normal(9):.2f}"
        for row in range(4000)
    ]
    path.write_text("\n".join(["id,timestamp,host,cpu,load", *rows, ""]))
    return path


@pytest.fixture(scope="module")
def weblog(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weblog")
    (folder / "access.log").write_text(driftline("generate", "weblog", "--truth", folder / "truth").stdout)
    return folder / "access.log", [json.loads(line) for line in (folder / "truth").read_text().splitlines()]


def test_flags_make_a_monitor(table):
    flags = ["--value", "cpu", "--key", "host", "--detector", "adwin", "--set", "delta=0.001", "--json"]
    (alert,) = json_lines("scan", table, *flags)
    assert (alert["monitor"], alert["key"], alert["detector"]) == ("cpu", {"host": "a"}, "adwin")
    assert abs(alert["onset"]["index"] - 1000) < 10


def test_it_says_once_that_it_compiles_and_only_when_it_does(table, tmp_path):
    command = [*COMMAND, "scan", table, "--value", "cpu", "--key", "host", "--detector", "cusum"]
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True, "text": True}
    first, second = (subprocess.run(command, check=True, **options) for _ in range(2))
    assert first.stdout == second.stdout != ""
    assert first.stderr == f"{COMPILING}\n{second.stderr}"


def test_a_table_is_watched_in_each_numeric_column_but_its_row_number(table):
    result = driftline("scan", "-", "--key", "host", input=table.read_text())
    (line,) = result.stdout.splitlines()
    assert "cpu host=a: cpu rose from" in line
    assert [line.partition(":")[0] for line in result.stderr.splitlines()[:2]] == ["cpu", "load"]
    assert "not watched: id (a row number)." in result.stderr


def test_incidents_list_their_alerts_and_alert_lines_can_still_be_had(table):
    flags = ["scan", table, "--value", "cpu", "--key", "host"]
    (alert,), (incident,) = json_lines(*flags, "--json"), json_lines(*flags, "--incidents", "--json")
    assert (incident["alerts"], incident["started"], incident["ended"]) == ([alert["id"]], alert["onset"]["time"], None)
    assert driftline(*flags, "--alerts").stdout.endswith(f"  cpu host=a: {alert['summary']}\n")


def test_a_pipe_that_stays_open_tells_an_incident_as_it_happens(table):
    command = [*COMMAND, "scan", "-", "--value", "cpu", "--key", "host"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        child.stdin.write(table.read_text())
        child.stdin.flush()
        assert select.select([child.stdout], [], [], 120)[0]
        assert "medium  cpu host=a: cpu rose" in child.stdout.readline()
        child.stdin.close()
        assert child.stdout.read() == ""


def test_buckets_from_flags(table):
    flags = ["--value", "cpu", "--where", "host = a", "--every", "10s", "--aggregate", "p95", "--json"]
    (alert,) = json_lines("scan", table, *flags)
    assert alert["summary"].startswith("p95 cpu where host = a per 10s rose")


def test_the_web_preset_finds_what_was_planted_and_init_writes_the_same_monitors(weblog, tmp_path):
    log, truth = weblog
    alerts = json_lines("scan", log, "--json")
    monitors = {"size": "response-size", "errors": "error-share", "rate": "request-rate"}
    for planted in truth:
        found = [alert for alert in alerts if alert["monitor"] == monitors[planted["what"]]]
        assert any(alert["direction"] == "up" and alert["detected"]["time"] >= planted["time"] for alert in found)
    assert min(alert["detected"]["time"] for alert in alerts) >= truth[0]["time"]
    assert len([alert for alert in alerts if alert["phase"] != "grew"]) <= 8

    (tmp_path / "driftline.toml").write_text(driftline("init", log).stdout)
    assert '\nsilence = "15m"\n' in (tmp_path / "driftline.toml").read_text()
    assert driftline("check", cwd=tmp_path).stdout.startswith("ok: 1 source, ")
    (tmp_path / "empty.toml").touch()
    assert "nothing would be watched" in driftline("check", "empty.toml", cwd=tmp_path).stderr
    by_config = json_lines("scan", log, "--config", tmp_path / "driftline.toml", "--json")
    assert by_config == [alert | {"source": "web"} for alert in alerts]


@pytest.mark.parametrize("name", ["weblogs/apache_combined.log", "network/zeek_conn_office.log"])
def test_real_logs_give_a_handful_of_alerts(data, name):
    result = driftline("scan", data / name)
    assert len(result.stdout.splitlines()) <= 12
    assert " 0 refused" in result.stderr


def test_refused_lines_are_named_and_the_rest_go_on(weblog, tmp_path):
    lines = weblog[0].read_text().splitlines()[:300]
    lines[149] = "\x1b[2Jnot a log line"
    (tmp_path / "spoiled.log").write_text("\n".join(lines) + "\n")
    result = driftline("scan", "spoiled.log", "--value", "bytes", cwd=tmp_path)
    assert "spoiled.log:150" in result.stderr
    assert "299 used, 1 refused" in result.stderr
    assert "\x1b" not in result.stderr


def test_control_characters_in_a_key_never_reach_the_terminal():
    key = "\x1b]0;x\x07\x9b\u202e"
    text = "".join(json.dumps({"k": key, "v": place % 2 + 9 * (place > 500)}) + "\n" for place in range(1000))
    flags = ["scan", "-", "--value", "v", "--key", "k", "--detector", "adwin"]
    for_people, for_programs = driftline(*flags, input=text).stdout, driftline(*flags, "--json", input=text).stdout
    assert "\\x1b]0;x\\x07\\x9b\\u202e" in for_people
    assert for_programs.strip().isprintable()
    assert json.loads(for_programs)["key"] == {"k": key}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--value", "cpuu"], "unknown field 'cpuu': did you mean 'cpu'? Valid: cpu, host, id, load, time"),
        (["--value", "cpu", "--detector", "adwim"], "did you mean 'adwin'?"),
        (["--value", "cpu", "--set", "oops"], "NAME=VALUE"),
        (["--value", "cpu", "--where", "oops"], "is not a test"),
        (["--value", "cpu", "--aggregate", "sum"], "aggregate needs every"),
        (["--config", "absent.toml"], "absent.toml: No such file"),
        (["absent.csv"], "absent.csv"),
        (["--report", "absent/report.html"], "there is no folder absent"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(table, flags, message):
    (line,) = driftline("scan", table, *flags, status=2).stderr.splitlines()
    assert message in line


def test_a_scan_that_could_use_no_value_fails(table):
    result = driftline("scan", table, "--value", "cpu", "--detector", "ddm", status=2)
    assert "4,000 skipped as unfit (ddm takes 0 or 1" in result.stderr


def test_a_misspelt_key_gives_no_alerts_first(table):
    assert driftline("scan", table, "--value", "cpu", "--key", "hots", status=2).stdout == ""


def test_a_json_field_may_first_appear_late():
    assert "v: 1 value" in driftline("scan", "-", "--value", "v", input='{"a": 1}\n' * 20_000 + '{"v": 1}\n').stderr


def test_a_duration_of_no_known_unit_is_watched_and_told_with_none():
    waits = np.random.default_rng(0).normal([4500] * 1000 + [9000] * 1000, 10).round().astype(int).tolist()
    log = "".join(json.dumps({"path": "/", "status": 200, "duration": wait}) + "\n" for wait in waits)
    (alert,) = json_lines("scan", "-", "--value", "duration", "--json", input=log)
    assert (alert["before"]["mean"], alert["after"]["mean"]) == pytest.approx((4500, 9000), rel=0.01)
    assert "unit" not in alert["detail"]


def test_every_without_times_says_what_to_do():
    assert "--time" in driftline("scan", "-", "--every", "1m", input="v\n1\n2\n", status=2).stderr


def test_a_closed_pipe_is_quiet(weblog):
    with subprocess.Popen([*COMMAND, "parse", weblog[0]], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        child.stdout.close()
        assert child.stderr.read() == b""
    assert child.returncode == 0
