"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

# (task, steps done, steps in all, what is being done now)
Report = Callable[[str, int, int, str], None]


def silent(task: str, done: int, total: int, detail: str) -> None:
    """Report to nobody."""


@contextmanager
def progress_bar(shown: bool) -> Iterator[Report]:
    """One bar to a task. A log file gets only each bar's last state."""
    if not shown:
        yield silent
        return
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        tasks = {}

        def report(task: str, done: int, total: int, detail: str) -> None:
            if task not in tasks:
                tasks[task] = bar.add_task(task)
            bar.update(tasks[task], description=f"{task}, {detail}", completed=done, total=total)

        yield report
