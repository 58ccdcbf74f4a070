"""A progress bar for long work."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

PATIENCE = 0.5  # seconds of work before a progress bar appears
Report = Callable[..., None]  # takes the count done, and perhaps a new guess at the total


@contextmanager
def progress_bar(label: str, shown: bool, total: int | None = None) -> Iterator[Report]:
    """Yield a function to report to. The bar appears once the work proves long."""
    started = time.monotonic()
    updates: list[Callable[[int, int | None], None]] = []
    with ExitStack() as stack:

        def report(done: int, expected: int | None = None) -> None:
            if shown and not updates and time.monotonic() - started > PATIENCE:
                from rich import progress
                from rich.console import Console

                console = Console(stderr=True)
                columns = (
                    "{task.description}",
                    progress.BarColumn(),
                    progress.MofNCompleteColumn(),
                )
                bar = progress.Progress(
                    *columns,
                    progress.TimeElapsedColumn(),
                    "about",
                    progress.TimeRemainingColumn(),
                    "left",
                    console=console,
                    transient=True,
                    redirect_stdout=False,
                    disable=not console.is_terminal,
                )
                task = stack.enter_context(bar).add_task(label, total=total)
                updates.append(lambda done, total: bar.update(task, completed=done, total=total))
            for update in updates:
                update(done, expected)

        yield report
