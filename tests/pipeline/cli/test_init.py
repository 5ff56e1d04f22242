import tomllib

import pytest
from click.testing import CliRunner

from pipeline.cli import driftline
from pipeline.config import load
from tests.pipeline.engine.stages.traffic import as_lines, hosted, logged, request, site

SITES = ["a.example.org", "b.example.org"]
JUNK = [
    *(request(n, f"s{n}", host="203.0.113.7") for n in range(300)),
    *(request(n, f"s{n}", host="proxy.example.com", status=404) for n in range(300)),
    *(request(n, f"s{n}", host="www.a.example.org", status=301) for n in range(300)),
    *(request(n, "scanner", host=f"x{n}.example.net") for n in range(300)),
    *(request(n, f"s{n}", host="${jndi:x}") for n in range(9)),
]


def init(tmp_path, events, *flags):
    (log := tmp_path / "access.jsonl").write_text("".join(as_lines(logged(events))))
    result = CliRunner().invoke(driftline, ["init", str(log), *flags], catch_exceptions=False)
    (tmp_path / "driftline.toml").write_text(result.stdout)
    return load(tmp_path / "driftline.toml"), tomllib.loads(result.stdout)["monitor"], result.stderr


def test_sites_are_keyed_and_a_later_one_has_room(tmp_path):
    config, monitors, _ = init(tmp_path, hosted(site(), SITES))
    assert config.source[0].partition_by == ("host",)
    assert {(each.key, each.max_keys, "host" in each.explain) for each in config.monitors} == {(("host",), 24, False)}
    assert not any("host" in each.get("where", ()) for each in monitors)


def test_among_junk_only_sites_are_listed_even_one_beyond_the_sample(tmp_path):
    small = [request(10_000 + n, f"v{n}", host="small.example.org") for n in range(3)]
    _, monitors, said = init(tmp_path, hosted(site(), SITES) + JUNK + small)
    assert all(each["where"]["host"] == [*SITES, "small.example.org"] for each in monitors)
    assert next(each for each in monitors if each["name"] == "response-size")["where"]["status"] == 200
    assert f"Not watched: {len(JUNK):,} for other hosts, such as 203.0.113.7, proxy.example.com" in said


@pytest.mark.parametrize(("hosts", "flags"), [(SITES[:1], []), ([None], []), (SITES, ["--pool-hosts"])])
def test_one_site_among_junk_is_one_stream_and_so_are_pooled_ones(tmp_path, hosts, flags):
    config, _, _ = init(tmp_path, hosted(site(), hosts) + JUNK, *flags)
    assert config.source[0].partition_by == ()
    assert not any(each.key or "host" in each.where for each in config.monitors)
