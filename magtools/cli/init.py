"""`magtools init`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from magtools.cli.flags import Debug, Json, Quiet, reporting_errors

_PANEL = "What the file may not tell"


class Kind(StrEnum):
    satellite = "satellite"
    airborne = "airborne"
    grid = "grid"
    altimeter = "altimeter"


def _answer(help: str, metavar: str = "VALUE") -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=_PANEL)


def init(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="The kind of data.")],
    path: Annotated[
        Path, typer.Argument(metavar="PATH", help="The recipe to write. In a folder: KIND.toml.")
    ] = Path(),
    sources: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="FILE", help="Your own data: a file or a quoted glob."),
    ] = None,
    clearance_m: Annotated[float | None, _answer("A survey's height above the ground.")] = None,
    date: Annotated[str | None, _answer("When the data were taken, as 1990-07-01.")] = None,
    inclination_deg: Annotated[float | None, _answer("Of the field, on a local grid.")] = None,
    declination_deg: Annotated[float | None, _answer("Likewise, from the grid's north.")] = None,
    crs: Annotated[str | None, _answer("The coordinate system, as EPSG:32734.")] = None,
    instrument: Annotated[str | None, _answer("The altimeter of a table of echoes.")] = None,
    columns: Annotated[
        str | None, _answer("Our names to headers or 1-based numbers.", "KEY=VALUE,...")
    ] = None,
    region: Annotated[str | None, _answer("Of a satellite map.", "W/E/S/N")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Any option of the reader.", rich_help_panel=_PANEL
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing recipe.")] = False,
    as_json: Json = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Write a commented recipe that runs at once, on simulated data or on your own.

    KIND is satellite, airborne, grid or altimeter. With --from, the file's format, columns and
    extent are detected. What it cannot tell is asked for in a terminal, or taken from the flags.

        magtools init satellite first.toml
        magtools init airborne survey.toml --from lines.csv --clearance-m 80 --date 1990-07-01
    """
    with reporting_errors(debug):
        import shlex

        from magtools.cli.console import out, plain, print_json, print_warning
        from magtools.recipe.load import parse_value
        from magtools.starter.questions import Answers
        from magtools.starter.write import write_starter

        flags = {
            "clearance_m": clearance_m,
            "date": date,
            "inclination_deg": inclination_deg,
            "declination_deg": declination_deg,
            "crs": crs,
            "instrument": instrument,
            "columns": columns,
            "region": region,
        }
        answers = Answers(_ask if sys.stdin.isatty() and not (as_json or quiet) else None)
        for name, value in flags.items():
            if value is not None:
                answers.give(name, value)
        for setting in settings or ():
            name, _, text = setting.partition("=")
            answers.give(name.strip(), parse_value(text.strip()))
        written = write_starter(kind.value, path, sources or [], answers, force=force)
        for warning in written.warnings:
            print_warning(warning)
        if as_json:
            facts = {"found": written.found, "needs": answers.unanswered}
            print_json({"recipe": str(written.path), **facts, "warnings": written.warnings})
        elif not quiet:
            name = shlex.quote(str(written.path))
            lines = [*written.found, f"Wrote {name}. Next:", f"  magtools report {name}"]
            out.print(plain("\n".join(lines)), soft_wrap=True)


def _ask(question: str) -> str:
    from magtools.cli.console import err, plain

    try:
        return err.input(plain(f"{question} ", "bold"))
    except EOFError:
        return ""
