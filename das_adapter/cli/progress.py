"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float], None]]:
    """Yield `report(label, done, total)`, which keeps a bar, with the time left, for each label."""
    from rich.console import Console
    from rich.progress import Progress, TaskID, TimeElapsedColumn

    console = Console(stderr=True)
    bars = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=console,
        redirect_stdout=False,
        speed_estimate_period=3600,  # one step of the Bureau's code can take minutes
    )
    tasks: dict[str, TaskID] = {}
    tenths: dict[str, int] = {}

    def report(label: str, done: float, total: float) -> None:
        if label not in tasks:
            tasks[label] = bars.add_task(label, total=total)
        bars.update(tasks[label], completed=done, total=total)
        if console.is_terminal:
            bars.start()
        elif (tenth := int(10 * done / total)) > tenths.get(label, 0):
            # A log cannot redraw a bar, so it gets a line now and then.
            tenths[label] = tenth
            console.print(bars.make_tasks_table([bars.tasks[tasks[label]]]))

    try:
        yield report
    finally:
        if console.is_terminal:
            bars.stop()
