"""`magtools plugins` and `magtools schema`."""

import sys

from rich.table import Table

from magtools.cli.console import out, plain, print_json, print_warning
from magtools.recipe.reference import reference_page
from magtools.recipe.registry import Method, all_methods
from magtools.recipe.schema import recipe_schema


def _methods() -> list[Method]:
    """One broken plugin must not hide the rest."""
    methods, problems = all_methods()
    for problem in problems:
        print_warning(problem)
    return methods


def print_schema(*, markdown: bool) -> None:
    if markdown:
        sys.stdout.write(reference_page(_methods()))
    else:
        print_json(recipe_schema(_methods()))


def print_methods(*, as_json: bool) -> None:
    rows = [
        {"verb": m.verb, "method": m.name, "package": m.package, "summary": m.headline}
        for m in _methods()
    ]
    if as_json:
        print_json({"methods": rows})
        return
    table = Table(box=None, pad_edge=False)
    for heading, style in (("Verb", ""), ("Method", "bold cyan"), ("From", "dim")):
        table.add_column(heading, style=style, no_wrap=True)
    table.add_column("Does")
    for row in rows:
        table.add_row(*map(plain, row.values()))
    out.print(table)
