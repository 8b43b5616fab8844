"""Running every kernel of a server once, so that live data never waits for the compiler or the cache."""

import gc

from protocols.rtcm.framing import frame, split_frames
from rtserver.engine.warm_up import warm_up_engine
from rtserver.products import broadcasts, rinex_archive
from rtserver.products.vrs import stations as virtual


def warm_up_relay() -> None:
    """The few that pass a station's stream on. The event loop calls no others."""
    split_frames(frame(b"\0\0"))


def warm_up(engine: bool = True) -> None:
    warm_up_relay()
    if engine:
        warm_up_engine()
        rinex_archive.warm_up()
    virtual.warm_up()
    broadcasts.warm_up()


def settle_memory() -> None:
    """Call it once all is loaded."""
    # The compiler leaves a million objects, and every full collection would stall the loop to visit them.
    gc.collect()
    gc.freeze()
    # So would 5,000 connections, for 0.2 s. Garbage or growth reaches this count, but no epoch's work.
    gc.set_threshold(30_000, 5, 5)
