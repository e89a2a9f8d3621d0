"""Flags that several commands share, and the one way that errors reach the user."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from magtools.errors import MagtoolsError

_PANEL = "Common options"

RecipePath = Annotated[Path, typer.Argument(metavar="RECIPE", help="A TOML recipe.")]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        "-o",
        metavar="DIR",
        help="Where the steps' folders go. Default: magtools-out, and in it the recipe's name.",
        rich_help_panel=_PANEL,
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a recipe key, as in steps.map.altitude_km=350. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Compute on this Dask scheduler's workers, which share your files.",
        rich_help_panel=_PANEL,
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        help="Compute on a local Dask cluster of N processes.",
        rich_help_panel=_PANEL,
    ),
]


def _switch(name: str, help: str) -> object:
    return typer.Option(name, help=help, rich_help_panel=_PANEL)


Json = Annotated[bool, _switch("--json", "Print JSON and nothing else.")]
Force = Annotated[bool, _switch("--force", "Recompute steps that could be reused.")]
Quiet = Annotated[bool, _switch("--quiet", "Print only warnings and errors.")]
Debug = Annotated[bool, _switch("--debug", "Show the traceback of an error.")]


@dataclass(frozen=True)
class RunFlags:
    out: Out = None
    settings: Settings = None
    as_json: Json = False
    force: Force = False
    quiet: Quiet = False
    debug: Debug = False
    scheduler: Scheduler = None
    workers: WorkerCount = None


@contextmanager
def reporting_errors(debug: bool) -> Iterator[None]:
    """Turn any failure into a message and an exit status."""
    try:
        yield
    except (typer.Exit, typer.TyperException):
        raise
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise typer.Exit(1) from None
    except (Exception, KeyboardInterrupt) as error:
        from magtools.cli.console import print_error

        print_error(error, debug=debug)
        if isinstance(error, KeyboardInterrupt):
            raise typer.Exit(130) from None
        raise typer.Exit(error.exit_status if isinstance(error, MagtoolsError) else 1) from None
