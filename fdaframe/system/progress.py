"""A progress bar for long work."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

PATIENCE = 0.5  # seconds of work before a progress bar appears


@contextmanager
def progress_bar(
    label: str, shown: bool, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the count done. The bar appears once the work proves long."""
    started = time.monotonic()
    updates: list[Callable[[int], None]] = []
    with ExitStack() as stack:

        def report(done: int) -> None:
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
                    console=console,
                    transient=True,
                    redirect_stdout=False,
                    disable=not console.is_terminal,
                )
                task = stack.enter_context(bar).add_task(label, total=total)
                updates.append(lambda done: bar.update(task, completed=done))
            for update in updates:
                update(done)

        yield report
