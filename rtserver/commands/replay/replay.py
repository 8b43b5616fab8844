"""A replay from start to end."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

from filters.network.state import NetworkState
from protocols.files.text import printable
from protocols.gnss.errors import InputError
from rtserver.commands.replay.outputs import Choice, Outputs, check_folder
from rtserver.commands.replay.states import engine_for, player_for, states_of
from rtserver.commands.replay.summary import ReplayTally
from rtserver.commands.replay.window import Window
from rtserver.engine.engine import Engine
from rtserver.engine.status.records import EngineStatus
from rtserver.ingest.files import Inputs


@dataclass(frozen=True)
class ReplayPlan:
    out: Path | None
    choice: Choice
    listen: str | None = None
    speed: float = 1.0
    page: str | None = None
    window: Window = field(default_factory=Window)


class Replay:
    def __init__(self, inputs: Inputs, excluded: list[str], hold: Sequence[str] = ()) -> None:
        if unknown := sorted(set(hold) - set(inputs.names)):
            names = ", ".join(inputs.names)
            raise InputError(printable(f"--hold {unknown[0]}: there is no such station. There are: {names}."))
        self._inputs = inputs
        recorded = inputs.recordings and len(inputs.tracks) == 1
        self._player = player_for(inputs, excluded, hold) if recorded else None
        self._engine = engine_for(inputs, hold)
        self.progress = self._player.progress if self._player else inputs.progress

    def run(self, plan: ReplayPlan) -> dict[str, Any]:
        """Returns the summary."""
        tally = ReplayTally()
        window = plan.window
        if plan.out:
            check_folder(plan.out, self._inputs.paths, plan.choice.rovers)
        with ExitStack() as stack:
            outputs = Outputs(plan.out, plan.choice, stack) if plan.out else None

            def take(state: NetworkState) -> None:
                if window.is_before(state.time):
                    if outputs:
                        outputs.lead_in(state)
                elif not window.is_after(state.time):
                    tally.add(state, self._describe)
                    if outputs:
                        outputs.add(state)

            if plan.listen:
                self._serve(plan.listen, plan, take)
            else:
                for state in self._player.states() if self._player else states_of(self._inputs, self._engine):
                    if window.is_after(state.time):
                        break
                    take(state)
        if not (tally.epochs or plan.listen) and window.complaint():
            raise InputError(window.complaint())
        engine = self._running
        status = engine.describe()
        summary = tally.summary(status, outputs.virtual.facts if outputs else {}, self._inputs.notes)
        for text in [
            *(self._player.warnings if self._player else ()),
            *(outputs.notes() if outputs else ()),
            *tally.warnings(status, bool(self._inputs.antennas)),
        ]:
            self._inputs.note(text)
        if outputs:
            outputs.conclude(summary, engine.self_survey.result())
        return summary

    @property
    def _running(self) -> Engine:
        return (self._player and self._player.engine) or self._engine

    def _describe(self) -> EngineStatus:
        return self._running.describe()

    def _serve(self, listen: str, plan: ReplayPlan, take: Callable[[NetworkState], None]) -> None:
        from rtserver.service.playback import event_steps, play, recording_steps

        inputs = self._inputs
        if self._player:
            steps = recording_steps(self._player)
        else:
            steps = event_steps(self._engine, inputs.events(), inputs.stations)
        window = plan.window
        if window.has_start:
            steps = dropwhile(lambda step: not step.engine.time or window.is_before(step.engine.time), steps)
        steps = takewhile(lambda step: not (step.engine.time and window.is_after(step.engine.time)), steps)
        play(steps, listen, plan.speed, take, plan.page, names=inputs.names)
