"""The `fdaframe` command. Each command imports what it needs, so that --help is quick."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import click

from fdaframe.errors import FdaframeError, FdaframeWarning, printable

FILE = click.Path(path_type=Path, readable=False)
JOBS = click.option(
    "--jobs", default=1, show_default=True, help="Workers; -1 for one on each core."
)
OUT = click.option(
    "--out", type=FILE, default="results", show_default=True, help="Folder for results."
)
SCHEDULER = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")


def tell(message: str) -> None:
    """Write a line on standard error."""
    click.echo(printable(message), err=True)


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


class _Commands(click.Group):
    """Turns the user's faults into status 2, and warnings and notices into plain lines."""

    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("fdaframe"), _Teller()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", FdaframeWarning)
                warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
                return super().invoke(ctx)
        except FdaframeError as error:
            tell(f"Error: {error}")
            ctx.exit(2)
        finally:
            logger.removeHandler(handler)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fdaframe")
def main() -> None:
    """Sparse and robust functional regression.

    To try it:  fdaframe init demo  and then  fdaframe fit demo/model.yaml
    """


@main.command()
@click.argument("spec", type=FILE)
@OUT
@JOBS
@SCHEDULER
def fit(spec: Path, out: Path, jobs: int, scheduler: str | None) -> None:
    """Fit the model in SPEC, print a summary and write the results."""
    from fdaframe import Model
    from fdaframe.report import folder

    model = Model.from_spec(spec)
    folder.check_folder(out, folder.WRITERS, model._inputs())
    with _workers(jobs, scheduler) as count:
        result = model.fit(jobs=count, progress=True)
    click.echo(result.summary())
    folder.write_results(out, result, model._inputs())
    tell(f"Wrote {', '.join(folder.WRITERS)} in {out}")


@main.command()
@click.argument("spec", type=FILE)
@OUT
@JOBS
@SCHEDULER
def batch(spec: Path, out: Path, jobs: int, scheduler: str | None) -> None:
    """Fit each response of SPEC and write one table. Exits with 1 if any fit failed."""
    from fdaframe import Model
    from fdaframe.batch.store import MODELS, TABLE

    model = Model.from_spec(spec)
    with _workers(jobs, scheduler) as count:
        result = model.fit_batch(out=out, jobs=count, progress=True)
    click.echo(result.summary())
    tell(f"Wrote {TABLE} and {MODELS}/ in {out}")
    sys.exit(1 if result.failures else 0)


@contextmanager
def _workers(jobs: int, scheduler: str | None) -> Iterator[int]:
    """Yield the number of jobs, connected to a cluster if there is one."""
    from fdaframe import cluster

    with nullcontext() if scheduler is None else cluster(scheduler):
        yield jobs if scheduler is None else -1


@main.command()
@click.argument("model", type=FILE)
@click.argument("data", type=FILE)
@click.option("--out", type=FILE, required=True, help="The CSV file to write.")
def predict(model: Path, data: Path, out: Path) -> None:
    """Predict from a saved MODEL. DATA is a YAML file with a `data` section."""
    from fdaframe import atomic, load
    from fdaframe.data.section import read_data_section
    from fdaframe.report.tables import write_predictions

    fitted, files = load(model), read_data_section(data)
    ids, values, messages = fitted._predict(files)
    for message in messages:
        tell(f"Warning: {message}")
    writers = {out.name: lambda path: write_predictions(path, fitted._response, ids, values)}
    atomic.write_all(out.parent, writers, [model, data, *files.paths()])
    tell(f"Wrote {len(ids):,} predictions to {out}")


@main.command()
@click.argument("spec", type=FILE)
def check(spec: Path) -> None:
    """Validate SPEC and say how each file was read, without fitting."""
    from fdaframe import Model
    from fdaframe.cli.check import describe

    for line in describe(Model.from_spec(spec)):
        click.echo(printable(line))


@main.command()
@click.argument("folder", metavar="DIR", type=FILE)
@click.option("--example", default="bikeshare", show_default=True, help="Which shipped spec.")
def init(folder: Path, example: str) -> None:
    """Copy a shipped spec and its data to DIR, to run or edit."""
    from fdaframe.cli.examples import copy_example, examples

    spec = copy_example(example, folder)
    click.echo(f"Wrote {spec} and its data. Next: fdaframe fit {spec}")
    if others := [name for name in examples() if name != example]:
        click.echo(f"Other examples: {', '.join(others)}")


@main.command()
@click.argument("name", required=False)
def plugins(name: str | None) -> None:
    """List the installed components, or show the options of NAME."""
    from fdaframe.cli import catalogue

    click.echo("\n".join(catalogue.details(name) if name else catalogue.overview()))


@main.command()
def schema() -> None:
    """Print a JSON Schema of specs, with which editors complete and check them."""
    import json

    from fdaframe.spec.schema import schema

    click.echo(json.dumps(schema(), indent=1))
