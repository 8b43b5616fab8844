import threading
from collections import Counter
from functools import partial

import pytest

from rtserver.service.worker import SHARE, Worker


async def test_a_flood_from_one_source_is_dropped_and_counted_and_spares_the_others():
    dropped, done, gate = Counter(), [], threading.Event()
    async with Worker("engine", dropped) as worker:
        worker.submit(gate.wait, "slow", 0)
        for _ in range(100):
            worker.submit(partial(done.append, "flood"), "flood", SHARE // 4)
        worker.submit(partial(done.append, "calm"), "calm", 1000)
        gate.set()
        await worker.call(list)
        worker.submit(partial(done.append, "flood"), "flood", SHARE // 4)
    assert done == ["flood"] * 4 + ["calm", "flood"]
    assert dropped == {"input that the engine had no time for": 96}


async def test_a_fault_ends_only_its_own_job(caplog):
    async with Worker("engine", Counter()) as worker:
        worker.submit(lambda: 1 / 0, "A", 0)
        with pytest.raises(KeyError):
            await worker.call(lambda: {}[0])
        assert await worker.call(lambda: worker.faults) == 1
    assert "Internal error in the engine" in caplog.text
