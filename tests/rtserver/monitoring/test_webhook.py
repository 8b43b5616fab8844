from collections import Counter

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from harness.serving import HOST, free_port, task, until
from rtserver.monitoring.alarm_log import Notice
from rtserver.monitoring.webhook import Webhook

MOVED, OVER = Notice("alarm", "DELF", "its antenna <!channel> moved"), Notice("over", "DELF", "moved")


async def test_a_post_is_repeated_after_a_failure_but_not_after_a_refusal():
    statuses, posts, dropped = [503, 200, 302, 204], [], Counter()

    async def take(request):
        posts.append(await request.json())
        return web.Response(status=statuses.pop(0), headers={"Location": "/elsewhere"})

    async with RawTestServer(take, host=HOST) as server:
        hook = Webhook(f"http://{HOST}:{server.port}/s3cret", "Polder", None, dropped)
        async with task(hook.run()):
            hook.note(MOVED)
            await until(lambda: "503" in hook.problem)
            hook.note(OVER)
            await until(lambda: not hook.problem)
            hook.note(MOVED)
            await until(lambda: dropped)
            hook.note(OVER)
            await until(lambda: not hook.problem)
    assert [[change["kind"] for change in post["changes"]] for post in posts] == [
        ["alarm"], ["alarm", "over"], ["alarm"], ["over"],
    ]  # fmt: skip
    assert posts[0]["text"] == "Polder: Alarm at DELF: its antenna ‹!channel› moved"
    assert posts[0]["version"] == 1 and posts[0]["changes"][0]["text"] == MOVED.text


async def test_an_address_that_is_down_is_not_named_and_its_queue_is_bounded():
    hook = Webhook(f"http://{HOST}:{free_port()}/s3cret", "Polder", None, dropped := Counter())
    for _ in range(2005):
        hook.note(MOVED)
    async with task(hook.run()):
        assert await until(lambda: hook.problem) == "it cannot be reached"
    assert dropped.total() == 5
