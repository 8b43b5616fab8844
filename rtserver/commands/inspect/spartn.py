"""A report on a log of SPARTN."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from protocols.files.source import Source
from protocols.gnss.grids import Area
from protocols.gnss.signals import PER_SYSTEM, SIGNALS, SYSTEM_NAMES
from protocols.gnss.time import to_text
from protocols.spartn.codec import Message, SpartnDecoder
from protocols.spartn.fields import SLOT_SIGNALS
from protocols.spartn.gad import Gad
from protocols.spartn.ocb import Ocb
from rtserver.commands.inspect.tally import Report
from rtserver.ingest.files.rtcm_logs import rtcm_chunks


def _messages(source: Source, decoder: SpartnDecoder) -> Iterator[Message]:
    for chunk in rtcm_chunks(source):
        yield from decoder.feed(chunk)
    yield from decoder.feed(b"", last=True)


def spartn_report(source: Source, near: int | None) -> Report:
    decoder = SpartnDecoder(near)
    areas = dict[int, Area]()
    slots = defaultdict[int, set[int]](set)
    times = set[int]()
    solutions = set[int]()
    satellites = set[int]()
    for time, content, solution, _ in _messages(source, decoder):
        times.add(time)
        solutions.add(solution)
        if isinstance(content, Gad):
            areas |= {area.number: area for area in content.areas}
        elif isinstance(content, Ocb):
            satellites.update(block.satellite for block in content.blocks if block.usable)
            slots[content.system].update(*(block.biases.phase for block in content.blocks if block.biases))
    return ({"correction_span": [to_text(min(times)), to_text(max(times))]} if times else {}) | {
        "solutions": sorted(solutions),
        "satellites": dict(Counter(SYSTEM_NAMES[s // PER_SYSTEM] for s in sorted(satellites))),
        "biases": {
            SYSTEM_NAMES[system]: [SIGNALS[s].code for k, s in enumerate(SLOT_SIGNALS[system]) if k in some]
            for system, some in sorted(slots.items())
        },
        "areas": [area._asdict() for area in areas.values()],
        "messages": dict(sorted(decoder.messages.items())),
        "dropped": dict(decoder.dropped),
    }
