"""Each form against a stand-in on loopback that keeps its service's rules, and returns what it would show."""

import asyncio
import json
from collections import Counter
from contextlib import asynccontextmanager
from typing import get_args

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from typer.testing import CliRunner

from harness.serving import HOST, task, until
from rtserver.cli import app
from rtserver.config.operations import AlarmOptions
from rtserver.monitoring.alarm_log import Notice
from rtserver.monitoring.webhook import Webhook
from rtserver.monitoring.webhook_forms import FORMS


def as_json(request, body):
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType
    return json.loads(body)


def slack(request, body):
    if not (text := as_json(request, body).get("text")):
        raise web.HTTPBadRequest(text="no_text")
    return 200, text[:40_000]


def google_chat(request, body):
    message = as_json(request, body)
    known = {"text", "cards", "cardsV2", "thread", "fallbackText", "accessoryWidgets"}
    if message.keys() - known or not message.get("text") or len(body) > 32_000:
        raise web.HTTPBadRequest(text="Invalid JSON payload received")
    return 200, message["text"]


def teams(request, body):
    message, lines = as_json(request, body), []
    for attachment in message.get("attachments", ()) if message.get("type") == "message" else ():
        card = attachment["content"]
        is_card = attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
        if (
            is_card
            and card["type"] == "AdaptiveCard"
            and float(card["version"]) <= 1.5
            and len(body) < 28_000
        ):
            lines += [block["text"] for block in card["body"] if block["type"] == "TextBlock"]
    return 202, "\n".join(lines)


def discord(request, body):
    content = as_json(request, body).get("content", "")
    if not 0 < len(content.encode("utf-16-le")) // 2 <= 2000:
        raise web.HTTPBadRequest(text="Invalid Form Body")
    return 204, content


def ntfy(request, body):
    if request.headers.get("Priority", "default") not in ("min", "low", "default", "high", "max", "urgent"):
        raise web.HTTPBadRequest(text="invalid priority parameter")
    return 200, body.decode() if len(body) <= 4096 else "You received a file: attachment.txt"


SERVICES = {"slack": slack, "google-chat": google_chat, "teams": teams, "discord": discord, "ntfy": ntfy}


@asynccontextmanager
async def stand_in(service):
    shown = []

    async def take(request):
        status, text = SERVICES[service](request, await request.read())
        shown.append(text)
        return web.Response(status=status)

    async with RawTestServer(take, host=HOST) as server:
        yield f"http://{HOST}:{server.port}/s3cret", shown


async def shown_by(service, form, notices):
    async with stand_in(service) as (address, shown):
        hook = Webhook(address, "Polder", None, Counter(), form)
        for notice in notices:
            hook.note(notice)
        async with task(hook.run()):
            await until(lambda: shown or hook.problem)
    return "".join(shown)


def test_the_configuration_offers_every_form():
    assert set(get_args(AlarmOptions.model_fields["format"].annotation)) == set(FORMS) == {"json", *SERVICES}


@pytest.mark.parametrize("service", SERVICES)
async def test_a_service_shows_its_own_form_and_ours_only_if_it_is_slack(service):
    notices = [Notice("alarm", "DELF", "it moved @everyone"), Notice("over", "HILL", "it moved")]
    text = "Polder: Alarm at DELF: it moved ＠everyone\nPolder: The alarm at HILL is over"
    assert await shown_by(service, service, notices) == text
    assert (await shown_by(service, "json", notices) == text) == (service == "slack")


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("words", ["short", "é" * 150, "📡" * 9000], ids=len)
async def test_a_flood_is_cut_to_fit_and_counted(service, words):
    *lines, last = (await shown_by(service, service, [Notice("alarm", "DELF", words)] * 400)).split("\n")
    assert len(lines) >= 3 and last == f"and {400 - len(lines)} more"


async def test_the_command_sends_a_test_message_or_says_why_not(tmp_path):
    config, results = tmp_path / "rtserver.toml", []
    station = '[[station]]\nname = "A"\nsource = "push"\npassword = "a-password"\n'
    async with stand_in("discord") as (address, shown):
        for form in ("discord", "json"):
            config.write_text(f'version = 1\n{station}[alarms]\nwebhook = "{address}"\nformat = "{form}"\n')
            results.append(await asyncio.to_thread(CliRunner().invoke, app, ["webhook", str(config)]))
    assert results[0].exit_code == 0 and len(shown) == 1 and "this is a test" in shown[0]
    assert "status 400" in str(results[1].exception) and "s3cret" not in str(results[1].exception)
