import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline.kafka.dead_letters import DeadLetter
from producers.credentials import masked_text
from producers.errors import InputError
from tests.producers.read.support import LINE, TIME, decode, events_of, one_event, read

SECRET = "hunter2hunter"
TOKEN = "q7Zk-3xVb_9mTe4RwPl0sYc2Ha"
REQUEST = {"time": TIME, "remote_addr": "192.0.2.1", "request": "GET / HTTP/1.1", "status": 200}
LEAKS = [
    {"http_cookie": f"theme=dark; id={SECRET}"},
    {"http_authorization": f"Basic {SECRET}"},
    {"cookie_id": SECRET},
    {"headers": {"X-Api-Key": [SECRET], "Set-Cookie": [SECRET]}},
    {"user": {"password": SECRET}, "accessToken": SECRET},
    {"http_referer": f"https://a.example/?page=2&token={SECRET}"},
    {"http_referer": f"https://jo:{SECRET}@a.example/"},
    {"next": f"/login?to=%2Fa%3Fkey%3D{SECRET}"},
    {"args": f"user=jo&password=a,{SECRET}"},
    {"request": f"GET /a;jsessionid={SECRET} HTTP/1.1"},
    {"body": json.dumps({"user": "jo", "password": f"a {SECRET}"})},
    {"note": f"sent Bearer {SECRET} upstream"},
    {"note": f"Cookie: a=b; c={SECRET}"},
    {"headers": [{"name": "Host", "value": "a.example"}, {"name": "cookie", "value": f"id={SECRET}"}]},
    {"db_pass": SECRET, "pwd": SECRET, "signing_key": SECRET, "X-Auth-Key": SECRET, "X-Hub-Signature-256": SECRET},
    {"next": f"/sso?SAMLResponse={SECRET}&client_assertion={SECRET}"},
    {"command": f"mysql --password {SECRET} shop"},
    {"request": f"GET /users/{SECRET}@a.example/orders HTTP/1.1"},
    {"page": f"/users/{SECRET}%40a.example"},
    {"page": f"/password-reset/MQ/{TOKEN}{SECRET}/"},
    {"http_referer": f"https://a.example/invitations/{TOKEN}{SECRET}"},
]


@pytest.mark.parametrize("leak", LEAKS, ids=range(len(LEAKS)))
def test_no_credential_is_in_an_event_or_a_shown_dead_letter(leak):
    for line in (json.dumps(REQUEST | leak), json.dumps(leak)):
        assert SECRET not in json.dumps(one_event(line))
        assert SECRET.encode() not in DeadLetter("web", "log:1", "", line[:-1].encode() + b"\xff").masked().raw
    assert one_event(json.dumps(leak), unmask=("*",)) == leak


def test_lines_that_are_read_by_column_are_masked_too():
    line = LINE.replace("a.example/", f"a.example/?q=shoes&t={TOKEN}&to=jo%40a.example")
    (referrer,) = {event["referrer"] for event in events_of(f"{line}\n" * 50)}
    assert referrer.startswith("https://a.example/?q=shoes&t=***")
    assert TOKEN not in referrer
    assert "jo%40" not in referrer


@pytest.mark.parametrize(
    ("path", "is_masked"),
    [
        ("/unsubscribe/jo@a.example", True),
        ("/users/jo@163.example", True),
        (f"/reset/{TOKEN}", True),
        ("/verify/123e4567-e89b-12d3-a456-426614174000", True),
        ("/s/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJlLXg5", True),
        *((f"/s/{start}{TOKEN}", True) for start in ("sk_live_", "ghp_", "glpat-", "xoxb-", "bot123456789:")),
        (f"/services/T0123ABCD/B0123ABCD/{TOKEN}", True),
        (f"/triggers/T0123ABCD/1234567890123/{TOKEN}", True),
        (f"/api/webhooks/12345678901234567890/{TOKEN}", True),
        ("/IncomingWebhook/0123456789abcdef0123456789abcdef", True),
        (f"/documents/{TOKEN}", False),
        ("/docs/sk_live_keys", False),
        ("/orders/123e4567-e89b-12d3-a456-426614174000", False),
        ("/authors/jo-van-doe-and-her-10-books", False),
        ("/npm/jquery@3.6.0.min.js", False),
    ],
)
def test_a_path_keeps_an_items_id_but_no_address_or_token(path, is_masked):
    line = LINE.replace("/item/42", path)
    (read_as,) = {event["path"] for event in (one_event(line), *events_of(f"{line}\n" * 30))}
    assert read_as.startswith(path.rpartition("/")[0] + "/***") if is_masked else read_as == path


def test_masked_keys_still_differ_and_a_field_can_be_spared():
    rows = "\n".join(json.dumps({"api_key": key, "password": key}) for key in (SECRET, TOKEN, SECRET))
    first, second, third = events_of(rows)
    assert first == third != second
    assert first["password"] == "***"
    assert events_of(rows, unmask=("api_key",))[0] == {"api_key": SECRET, "password": "***"}


def test_what_only_sounds_like_a_credential_stays():
    row = {"token": "ETH", "prompt_tokens": 12, "key": "web-1", "passengers": "two", "has_password": True}
    row |= {"url": "/a?q=basic+shoes&page=2", "message": "Basic information: code=500 cache_key=a", "cookie": "-"}
    row |= {"error": "invalid token: signature expired"}
    assert one_event(json.dumps(row)) == row


def test_a_refusal_does_not_quote_a_credential():
    line = f"GET /login?password={SECRET} went wrong"
    assert SECRET not in decode(line).refused[0][1]
    with pytest.raises(InputError, match=r"password=\*\*\*"):
        read(line)


@given(
    st.lists(
        st.sampled_from([*"?&=:;\"' \\,@", "token", "password", "https://", "Bearer ", TOKEN, "%3D", "a", "/", "a.bc"])
    )
)
def test_masking_again_changes_nothing(pieces):
    once = masked_text("".join(pieces))
    assert masked_text(once) == once


@pytest.mark.parametrize(
    ("path", "route"),
    [
        ("/unsubscribe/alice@example.com;jsessionid=A1", "/unsubscribe/{id}"),
        ("/users/alice%40example.co.uk/orders", "/users/{id}/orders"),
        ("/cart;jsessionid=A1/view", "/cart/view"),
        (f"/reset/{TOKEN}", "/reset/{id}"),
        (f"/files/{TOKEN}.pdf", "/files/{id}.pdf"),
        ("/verify/eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2lnbmF0dXJlLXg5/ok", "/verify/{id}/ok"),
        ("/(S(lit3py55t21z5v55vlm25s55))/order.aspx", "/{id}/order.aspx"),
        ("/ban/192.0.2.7", "/ban/{id}"),
        ("/login%3Fuser=jo", "/login"),
        *((same, same) for same in ("/logo@2x.png", "/@scope/react@18.2.0", "/getUserAccountSettingsByIdV2")),
        ("/blog/top-10-things-of-2024-in-review", "/blog/top-10-things-of-2024-in-review"),
    ],
)
def test_a_route_holds_no_address_or_token(path, route):
    line = LINE.replace("/item/42", path)
    assert {event["route"] for event in (one_event(line), *events_of(f"{line}\n" * 30))} == {route}
