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
from rtserver.commands.validate.trial import warm_up_time
from rtserver.engine.self_check.self_check import SelfCheck
from rtserver.engine.warm_up import warm_up_engine
from rtserver.ingest.files import open_inputs

SETS = ("paris-2023", "basque-2026", "bay-2016", "netherlands-2021", "java-2026", "losangeles-2017")


def _timed(method, spent):
    def timed(*arguments):
        began = time.process_time()
        result = method(*arguments)
        spent[method] += time.process_time() - began
        return result

    return timed


def run_engine(inputs, since):
    """The checks from that time on, and the shares of the engine's time that they and the vote took."""
    events = list(inputs.events())
    engine = engine_for(inputs)
    spent = {SelfCheck.run: 0.0, LinkVote.hold: 0.0}
    before = None
    with ExitStack() as stack:
        stack.enter_context(patch.object(SelfCheck, "run", _timed(SelfCheck.run, spent)))
        stack.enter_context(patch.object(LinkVote, "hold", _timed(LinkVote.hold, spent)))
        began = time.process_time()
        for name, event in events:
            if engine.push(name, event) and before is None and engine.time >= since:
                before = engine.describe().stations
        total = time.process_time() - began
    after = engine.describe().stations
    checks = {
        name: own.self_check.counts.plus(before[name].self_check.counts, -1) for name, own in after.items()
    }
    return checks, [own / total for own in spent.values()]


def _open(name):
    """Without GLONASS, which neither rover uses."""
    folder = data_folder() / name
    antex = "igs20_gps_pasa_scoa.atx.gz" if name == "basque-2026" else "igs14.atx.gz"
    paths = [folder / "obs", folder / "nav", data_folder() / "models" / antex]
    return open_inputs(paths, stations=folder / "stations.csv", systems="GEC")


def main(words=()):
    warm_up_engine()
    titles = "Set", "Checks", "Right, %", "validate", "By station", "Self-check's time", "The vote's"
    print(f"| {' | '.join(titles)} |\n" + "|---" * len(titles) + "|")
    for name in (name for name in SETS if not words or any(word in name for word in words)):
        inputs = _open(name)
        validation = Validation(inputs)
        theirs = {own["station"]: own["network"]["good"] for own in validation.run()["stations"]}
        checks, costs = run_engine(inputs, validation.layout.start + warm_up_time(validation.layout))
        ours = {station: 100 * own.right / max(own.checks, 1) for station, own in checks.items()}
        cells = [name, round(sum(own.checks for own in checks.values()))]
        cells += [f"{mean(own.values()):.1f}" for own in (ours, theirs)]
        cells.append(", ".join(f"{station} {ours[station]:.0f} / {theirs[station]:.0f}" for station in ours))
        cells += [f"{own:.1%}" for own in costs]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
