"""Threads and progress bars for long work."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from fdaframe.errors import SpecError

PATIENCE = 0.5  # seconds of work before a progress bar appears


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_blas_thread() -> Any:
    """Return a context in which BLAS uses one thread.

    The matrices are small, and NumPy's and SciPy's pools would spin against each other.
    """
    return _thread_pools().limit(limits=1, user_api="blas")


def check_jobs(jobs: int) -> None:
    if isinstance(jobs, bool) or not isinstance(jobs, int) or jobs == 0 or jobs < -1:
        raise SpecError(f"expected 1 or more, or -1 for every core, but got {jobs!r}.", ("jobs",))


@contextmanager
def mapper(jobs: int) -> Iterator[Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]]:
    """Yield a function that maps work over items, in threads that share the statistics."""
    check_jobs(jobs)
    if jobs == 1:
        yield lambda work, items: [work(item) for item in items]
        return
    from joblib import Parallel, delayed

    with Parallel(n_jobs=jobs, require="sharedmem") as parallel:
        yield lambda work, items: parallel(delayed(work)(item) for item in items)


def in_workers(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], jobs: int
) -> Iterator[Any]:
    """Call a function with each task's arguments on joblib's backend, and yield results in order."""
    check_jobs(jobs)
    if jobs == 1:
        return (function(*task) for task in tasks)
    from joblib import Parallel, delayed

    return Parallel(n_jobs=jobs, return_as="generator")(delayed(function)(*task) for task in tasks)


@contextmanager
def progress_bar(
    label: str, shown: bool, total: int | None = None
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the count done. The bar appears once the work proves long."""
    started, updates = time.monotonic(), []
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
