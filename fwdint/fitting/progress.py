"""Progress reports from long computations, and a bar on standard error that shows them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import (
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

# A progress callback: (task, steps done, steps in all, what is being done now)
Report = Callable[[str, int, int, str], None]

# The time left is estimated from this much of the past, which spans many dates of a large fit.
_RECENT_SECONDS = 300
# A log file cannot redraw a bar, so it gets a line at most this often.
_LOG_SECONDS = 60


def silent(task: str, done: int, total: int, detail: str) -> None:
    """A `Report` that shows nothing."""


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """A `Report` that draws one bar for each task, or `silent` unless `shown`.

    A log file gets the bars about once a minute, and at the end.
    """
    if not shown:
        yield silent
        return
    times = TimeElapsedColumn(), "elapsed,", TimeRemainingColumn(), "left"
    columns: tuple[str | ProgressColumn, ...] = (
        *Progress.get_default_columns()[:2],
        MofNCompleteColumn(),
        *times,
    )
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, redirect_stdout=False, speed_estimate_period=_RECENT_SECONDS
    ) as bar:
        tasks, logged = {}, monotonic()

        def report(task: str, done: int, total: int, detail: str) -> None:
            nonlocal logged
            if task not in tasks:
                tasks[task] = bar.add_task(task)
            bar.update(tasks[task], description=f"{task}, {detail}", completed=done, total=total)
            if not console.is_terminal and monotonic() - logged >= _LOG_SECONDS:
                logged = monotonic()
                console.print(bar.get_renderable())

        yield report
