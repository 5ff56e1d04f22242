import tomllib

import pytest
from click.testing import CliRunner

from pipeline.cli import driftline
from pipeline.config import load
from tests.pipeline.engine.streams import Engine
from tests.pipeline.engine.traffic import as_lines, hosted, logged, request, site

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
    of_sites = [each for each in tomllib.loads(result.stdout)["monitor"] if not each["name"].startswith("other-hosts")]
    return load(tmp_path / "driftline.toml"), of_sites, result.stderr


def test_sites_are_keyed_and_a_later_one_has_room(tmp_path):
    config, monitors, _ = init(tmp_path, hosted(site(), SITES))
    assert config.source[0].partition_by == ("host",)
    assert {(each.key, each.max_keys, "host" in each.explain) for each in config.monitors} == {(("host",), 24, False)}
    assert not any("host" in each.get("where", ()) for each in monitors)


def test_among_junk_only_sites_are_listed_even_one_beyond_the_sample(tmp_path):
    small = [request(10_000 + n, f"v{n}", host="small.example.org") for n in range(3)]
    _, monitors, said = init(tmp_path, hosted(site(), SITES) + JUNK + small)
    assert all(each["where"]["host"] == [*SITES, "small.example.org", "www.a.example.org"] for each in monitors)
    assert next(each for each in monitors if each["name"] == "response-size")["where"]["status"] == 200
    assert (
        f"Watched only for faults: {len(JUNK) - 300:,} for other hosts, such as 203.0.113.7, proxy.example.com" in said
    )


@pytest.mark.parametrize(("hosts", "flags"), [(SITES[:1], []), ([None], []), (SITES, ["--pool-hosts"])])
def test_one_site_among_junk_is_one_stream_and_so_are_pooled_ones(tmp_path, hosts, flags):
    config, _, _ = init(tmp_path, hosted(site(), hosts) + JUNK, *flags)
    assert config.source[0].partition_by == ()
    assert not any(each.key or "host" in each.where for each in config.monitors)


@pytest.mark.parametrize("traffic", [(180, 12), (15, 100)], ids=["quiet", "busy"])
def test_a_site_that_is_added_later_is_watched_for_faults(tmp_path, traffic):
    config, _, _ = init(tmp_path, hosted(site(*traffic), SITES) + JUNK[:9])
    added = [event | {"status": 500} if event["second"] > 9000 else event for event in hosted(site(), ["new.example"])]
    alerts = Engine([each for each in config.monitors if each.ttl]).process(logged(added + JUNK))
    assert {alert["monitor"] for alert in alerts} == {"other-hosts-error-share"}
    assert alerts[0]["key"] == {"host": "new.example"}
    # A monitor with no key would send the whole source through one worker.
    assert {each.key for each in config.monitors} == {("host",)}


def test_a_site_that_mostly_redirects_is_a_site(tmp_path):
    admin = [request(n, f"v{n}", host="admin.example.org", status=302 if n % 20 else 200) for n in range(300)]
    _, monitors, _ = init(tmp_path, hosted(site(), SITES[:1]) + JUNK[:300] + admin)
    assert all(each["where"]["host"] == [SITES[0], "admin.example.org"] for each in monitors)


def test_what_was_guessed_from_the_file_is_written_into_the_source(tmp_path):
    (log := tmp_path / "log").write_text('{"ip": "192.0.2.1", "url": "/é", "status": 200, "took": 45.5}\n', "cp1252")
    source = tomllib.loads(CliRunner().invoke(driftline, ["init", str(log)]).stdout)["source"][0]
    assert (source["fields"], "é".encode("cp1252").decode(source["encoding"])) == ({"duration_unitless": "took"}, "é")
