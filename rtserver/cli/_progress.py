"""The progress bar. It is drawn on standard error, and only if that is a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REFRESH = 0.2  # s


@contextmanager
def progress_bar(label: str, fraction: Callable[[], float]) -> Iterator[None]:
    """Shows `fraction()`, from 0 to 1, while the block runs. A thread asks, so the work need not report."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    from numba.core import event
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    done = threading.Event()
    bar = Progress(*columns, TimeRemainingColumn(), console=console, transient=True, auto_refresh=False)
    compiling = event.RecordingListener()
    with bar, event.install_listener("numba:compile", compiling):
        task = bar.add_task(label, total=1.0)

        def draw() -> None:
            while not done.wait(_REFRESH):
                depth = sum(1 if step.is_start else -1 for _, step in list(compiling.buffer))
                text = "Compiling, on the first run only" if depth else label
                bar.update(task, completed=fraction(), description=text, refresh=True)

        thread = threading.Thread(target=draw, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
