"""The API's answers."""

from typing import Any

import orjson
from aiohttp import web


def answer(data: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(data), status=status, content_type="application/json")
