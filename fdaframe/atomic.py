"""Write files so that a failure leaves what was there before."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fdaframe.errors import FdaframeError


def check_targets(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Refuse a place that is no folder, and any name of an input, a folder or a device."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise FdaframeError(f"{existing} is not a folder. Choose another place for the output.")
    sources = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.exists() and not target.is_file():
            raise FdaframeError(f"{target} is no plain file. Choose another place for the output.")
        if target.exists() and any(map(target.samefile, sources)):
            raise FdaframeError(
                f"{target} is one of the inputs. Choose another place for the output."
            )


def write_all(
    folder: Path, writers: Mapping[str, Callable[[Path], object]], inputs: Iterable[Path] = ()
) -> None:
    """Write each named file aside, and move them into `folder` only when all are complete."""
    try:
        check_targets(folder, writers, inputs)
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".fdaframe-", dir=folder))
        try:
            for name, write in writers.items():
                write(stage / name)
                with (stage / name).open("rb+") as file:
                    os.fsync(file.fileno())
            with _uninterrupted():
                for name in writers:
                    os.replace(stage / name, folder / name)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise FdaframeError(
            f"cannot write in {folder} ({error.strerror or error}). Free some space there, or "
            "choose another place for the output."
        ) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination, so that old and new files are not left mixed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
        if signal.getsignal(number) is not None
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
