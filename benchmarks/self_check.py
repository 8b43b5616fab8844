"""The self-check beside `rtserver validate`, and what it costs: `python -m benchmarks.self_check [WORD...]`.

Both let each station play the rover that fixes every epoch on its own. The self-check samples one run, in
which the station's data reach the estimator. `validate` scores every epoch of a run without that station.
"""

import sys
import time
from contextlib import ExitStack
from statistics import mean
from unittest.mock import patch

from filters.integrity.link_vote.vote import LinkVote
from harness.support import data_folder
from rtserver.commands.replay.states import engine_for
from rtserver.commands.validate.cross_validation import Validation
from rtserver.engine.self_check.self_check import SelfCheck
from rtserver.engine.warm_up import warm_up_engine
from rtserver.ingest.files import open_inputs

SETS = ("paris-2023", "netherlands-2021", "losangeles-2017", "java-2026", "basque-2026", "bay-2016")


def _timed(method, spent):
    def timed(*arguments):
        began = time.process_time()
        result = method(*arguments)
        spent[method] += time.process_time() - began
        return result

    return timed


def run_engine(inputs):
    """Its status at the end, and the shares of its time that the self-check and the vote on links took."""
    events = list(inputs.events())
    engine = engine_for(inputs)
    spent = {SelfCheck.run: 0.0, LinkVote.hold: 0.0}
    with ExitStack() as stack:
        stack.enter_context(patch.object(SelfCheck, "run", _timed(SelfCheck.run, spent)))
        stack.enter_context(patch.object(LinkVote, "hold", _timed(LinkVote.hold, spent)))
        began = time.process_time()
        for name, event in events:
            engine.push(name, event)
        total = time.process_time() - began
    return engine.describe(), [own / total for own in spent.values()]


def main(words=()):
    warm_up_engine()
    titles = "Set", "Checks", "Right, %", "validate", "On the nearest base", "validate", "Self-check", "Vote"
    print(f"| {' | '.join(titles)} |\n" + "|---" * len(titles) + "|")
    for name in (name for name in SETS if not words or any(word in name for word in words)):
        folder = data_folder() / name
        antex = "igs20_gps_pasa_scoa.atx.gz" if name == "basque-2026" else "igs14.atx.gz"
        paths = [folder / "obs", folder / "nav"]
        inputs = open_inputs(paths, stations=folder / "stations.csv", antex=data_folder() / "models" / antex)
        status, costs = run_engine(inputs)
        ours = status.self_check.total
        stations = Validation(inputs).run()["stations"]
        network, nearest = (mean(own[base]["good"] for own in stations) for base in ("network", "nearest"))
        shares = 100 * ours.right, network, 100 * ours.base_right, nearest
        cells = [name, ours.checks, *(f"{own:.1f}" for own in shares), *(f"{own:.1%}" for own in costs)]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
