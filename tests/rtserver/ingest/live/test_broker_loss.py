import asyncio
import gc
from collections import Counter

import pytest
import uvloop

from harness.serving import free_port
from protocols.gnss.errors import InputError
from rtserver.ingest.live.broker import connect
from tests.broker import broker


@pytest.mark.parametrize("turns", range(3))
def test_a_broker_that_dies_as_we_publish_leaves_no_traceback(tmp_path, caplog, turns):
    """The socket is closed between the library's wish to write and the event loop's taking that up."""

    async def publish():
        async with broker(tmp_path, free_port()) as url, connect(url, None, Counter()) as client:
            sending = asyncio.create_task(client.publish("topic", b"data", timeout=0.2))
            for _ in range(turns):
                await asyncio.sleep(0)
            client._client._loop_rc_handle(7)  # what reading the end of the stream leads to
            await sending
            await client.publish("topic", b"data")

    with pytest.raises(InputError, match="was lost"):
        uvloop.run(publish())
    gc.collect()
    assert not [record for record in caplog.records if record.exc_info]
