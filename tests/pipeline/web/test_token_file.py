import re

import pytest

from pipeline import process
from pipeline.errors import UsageError
from pipeline.web import token_file
from tests.support import COMMAND, wait_for


def test_a_token_is_made_once_and_a_users_own_is_read_as_editors_save_it(tmp_path):
    path = tmp_path / "new folder/token"
    made = token_file.kept(path)
    assert token_file.kept(path) == made != token_file.kept(tmp_path / "another")
    path.write_bytes(b"\xef\xbb\xbfmine\r\n")
    assert token_file.kept(path) == "mine"
    path.write_text("\n")
    assert len(token_file.kept(path)) == 32
    path.write_text("mine", "utf-16")
    with pytest.raises(UsageError, match="not UTF-8"):
        token_file.kept(path)


def test_the_address_is_one_that_a_browser_can_open():
    said = []
    token_file.announcing(said.append, "a/b@c")("dashboard is ready at http://0.0.0.0:8080/")
    assert said[1].endswith(" http://driftline:a%2Fb%40c@127.0.0.1:8080/")


def test_the_printed_address_opens_the_page_and_its_api_in_a_browser(page, tmp_path, request):
    away = f"127.0.0.1:{process.claim_port()}"
    log, words = tmp_path / "log", ["--port", "0", "--brokers", away, "--token-file", str(tmp_path / "token")]
    child = process.spawn([*COMMAND, "dashboard", *words], log)
    request.addfinalizer(lambda: process.stop(child))
    (url,) = wait_for(lambda: re.findall(r"open (http://\S+)", log.read_text()), "the address")
    with page.expect_response(lambda response: "/api/status" in response.url and response.status == 200):
        assert page.goto(url).status == 200
