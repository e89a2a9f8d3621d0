"""The two consoles: results go to stdout; progress, warnings and errors to stderr."""

import json
import re
import sys
import traceback
from typing import Any

from rich.console import Console
from rich.text import Text

from magtools.errors import MagtoolsError, RecipeError

# Text from a file is never markup.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

# Control codes, the marks that reverse the direction of text, and bytes that were no character.
_UNSAFE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def escaped(value: object) -> str:
    """Text that cannot move the cursor or recolour the terminal, and that XML may hold."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], str(value))


def plain(value: object, style: str = "") -> Text:
    return Text(escaped(value), style)


def print_note(label: str, message: object, style: str) -> None:
    """Unwrapped, so that `file:line` can be clicked and searched for."""
    err.print(Text.assemble((f"{label}: ", style), plain(message)), soft_wrap=True)


def print_warning(message: object) -> None:
    print_note("warning", message, "bold yellow")


def print_error(error: BaseException, *, debug: bool = False) -> None:
    if debug:
        traceback.print_exception(error)
    messages: list[object]
    if isinstance(error, RecipeError):
        messages = list(error.problems)
    elif isinstance(error, MagtoolsError | OSError):
        messages = [error]
    elif isinstance(error, KeyboardInterrupt):
        messages = ["interrupted. Finished steps are kept."]
    else:
        messages = [f"unexpected {type(error).__name__}: {error}. --debug shows where."]
    for message in messages:
        print_note("error", message, "bold red")


def print_json(value: Any) -> None:
    sys.stdout.write(json.dumps(value, indent=2) + "\n")
