"""The fault campaign: `python -m benchmarks.faults [FIRST_SEED [RUNS]]`.

Each seed puts one or two random faults into three hours of a real network. RTKLIB scores what a live rover
gets, from ten minutes after the first fault begins, beside the same network without the faulty stations. The
network with all its stations and no fault is scored too, since any change of stations moves a rover's score.
"""

import sys
import tempfile
from itertools import groupby
from pathlib import Path

from harness.campaign.runs import FEWER_GOOD, MORE_WRONG, Stage, faults_of, stage_of

_ENOUGH = 3  # sound stations. With fewer, no majority can tell which station is wrong.


def _cause(run):
    others = [run.reference, run.clean]
    if all(run.is_safe(rover, others) and run.is_useful(rover, others) for rover in run.scores):
        return "as without the fault"
    return "the fault" if run.sound >= _ENOUGH else "too few witnesses"


def describe(seed, stage, run):
    faults = "; ".join(map(str, run.faults))
    scores = [
        f"{rover} " + ", ".join("{good} / {wrong}".format(**own[rover]) for own in run[1:4])
        for rover in run.misses()
    ]
    told = [f"{subject or 'all'}: {', '.join(sorted(codes))}" for subject, codes in sorted(run.named.items())]
    told += [f"{count} epochs refused, since {reason}" for reason, count in run.refusals.items()]
    return f"| {seed} | {stage.scene} | {faults} | {'; '.join(scores)} | {_cause(run)} | {'; '.join(told)} |"


def play(seeds):
    """Prints each run that misses, and returns all."""
    runs = []
    scores = "Good / wrong %: with the faults, without their stations, with no fault"
    print(f"| Seed | Scene | Faults | {scores} | Cause | What the server said |\n" + "|---" * 6 + "|")
    for arguments, own in groupby(sorted(seeds, key=stage_of), stage_of):
        with tempfile.TemporaryDirectory() as work:
            stage = Stage(arguments, Path(work))
            for seed in own:
                runs.append(stage.run(faults_of(seed)))
                if runs[-1].misses():
                    print(describe(seed, stage, runs[-1]), flush=True)
    return runs


def _shares(runs, rover, others):
    safe = sum(run.is_safe(rover, others(run)) for run in runs) / len(runs)
    useful = sum(run.is_useful(rover, others(run)) for run in runs) / len(runs)
    return f"{safe:.1%} | {useful:.1%}"


def main(first=0, count=300):
    runs = play(range(first, first + count))
    limits = f"At most {MORE_WRONG} points more wrong | Within {FEWER_GOOD:g} points of good"
    print(f"\n| Runs | Rover | {limits} | The same two, against the worse of both networks | |")
    print("|---" * 6 + "|")
    witnessed = [run for run in runs if run.sound >= _ENOUGH]
    for label, own in (("all", runs), (f"with {_ENOUGH} sound stations or more", witnessed)):
        for rover in own[0].scores if own else ():
            strict = _shares(own, rover, lambda run: [run.reference])
            either = _shares(own, rover, lambda run: [run.reference, run.clean])
            print(f"| {len(own)}, {label} | {rover} | {strict} | {either} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
