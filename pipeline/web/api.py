"""The dashboard's routes, and who may use them. Nothing here changes anything."""

import base64
import contextlib
import hmac
import ipaddress
from typing import Any
from urllib.parse import urlsplit

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from pipeline.web.board import MOST_ALERTS, Board, Filter
from pipeline.web.page import render


def application(board: Board, token: str | None) -> web.Application:
    page = render("dashboard", "Dashboard")
    routes, app = web.RouteTableDef(), web.Application(middlewares=[_guard(token)])

    @routes.get("/")
    async def home(_: web.Request) -> web.Response:
        return web.Response(text=page.html, content_type="text/html")

    @routes.get("/healthz")
    async def health(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    @routes.get("/api/alerts")
    async def alerts(request: web.Request) -> web.Response:
        return _json(board.alerts(_filter(request), _limit(request)))

    @routes.get("/api/alerts/{id}")
    async def alert(request: web.Request) -> web.Response:
        raw = board.alert(request.match_info["id"])
        return _json(orjson.Fragment(raw)) if raw else _json({"error": "no such alert among the latest"}, 404)

    @routes.get("/api/incidents")
    async def incidents(request: web.Request) -> web.Response:
        return _json(board.incidents(_filter(request), _limit(request)))

    @routes.get("/api/models")
    async def models(_: web.Request) -> web.Response:
        return _json({"models": board.models()})

    @routes.get("/api/dead-letters")
    async def letters(_: web.Request) -> web.Response:
        return _json({"dead_letters": list(board.letters)})

    @routes.get("/api/status")
    async def status(_: web.Request) -> web.Response:
        return _json({"kafka": board.kafka, "pipeline": board.pipeline, "skipped": board.skipped})

    async def protect(_: web.Request, response: web.StreamResponse) -> None:
        response.headers["Content-Security-Policy"] = f"{page.policy}; frame-ancestors 'none'"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "no-referrer"
        response.headers["Cache-Control"] = "no-store"

    app.add_routes(routes)
    app.on_response_prepare.append(protect)
    return app


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _guard(token: str | None) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path == "/healthz":
            return await handler(request)
        if token and not hmac.compare_digest(_bytes(_offered(request)), _bytes(token)):
            refusal = _json({"error": "give DRIFTLINE_TOKEN as a bearer token, or as the password of any user"}, 401)
            refusal.headers["WWW-Authenticate"] = 'Basic realm="Driftline: the token is the password", charset="UTF-8"'
            return refusal
        # Any site can point a name of its own at 127.0.0.1, and its scripts could then read our answers.
        if not token and not is_loopback(_hostname(request)):
            return _json({"error": "without DRIFTLINE_TOKEN, the dashboard answers only as localhost"}, 403)
        return await handler(request)

    return guard


def _offered(request: web.Request) -> str:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(credentials).decode().partition(":")[2]
    return credentials.strip() if scheme.lower() == "bearer" else ""


def _hostname(request: web.Request) -> str:
    try:
        return urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return ""


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _filter(request: web.Request) -> Filter:
    query = request.query
    return Filter(query.get("monitor", ""), query.get("key", ""), query.get("warnings") in ("true", "1"))


def _limit(request: web.Request) -> int:
    with contextlib.suppress(ValueError):
        if (limit := int(request.query.get("limit", "100"))) >= 0:
            return min(limit, MOST_ALERTS)
    raise web.HTTPBadRequest(text='{"error":"limit must be a whole number"}', content_type="application/json")


def _json(data: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(data), status=status, content_type="application/json")
