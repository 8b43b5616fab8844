"""The JSON that the page's routes answer with."""

import json
import math
from typing import Any

from aiohttp import web

VERSION = 1


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_reply(facts: dict[str, Any], status: int = 200) -> web.Response:
    facts = {"version": VERSION, **facts}
    try:
        text = json.dumps(facts, allow_nan=False)
    except ValueError:  # One NaN would blank the whole page.
        text = json.dumps(_finite(facts))
    return web.json_response(text=text, status=status)
