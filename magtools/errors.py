"""The errors that users see, each with its exit status."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path


class MagtoolsError(Exception):
    """A run that failed although its recipe and input were acceptable."""

    exit_status = 1


class InputError(MagtoolsError):
    """A bad recipe, command line or data file.

    Raised in a method without `file`, it is placed at the step in the recipe, on the line of
    `option` if that is given.
    """

    exit_status = 2

    def __init__(
        self,
        cause: str,
        file: Path | str | None = None,
        line: int | None = None,
        *,
        option: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file
        self.line = line
        self.option = option

    def __str__(self) -> str:
        if self.file is None:
            return self.cause
        place = short_path(self.file) if isinstance(self.file, Path) else self.file
        return f"{place}:{self.line}: {self.cause}" if self.line else f"{place}: {self.cause}"


class RecipeError(InputError):
    """Everything that is wrong with a recipe, at once."""

    def __init__(self, problems: Sequence[InputError]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.line or 0)
        super().__init__("\n".join(map(str, self.problems)))


def short_path(path: Path) -> str:
    """The path as a user would type it from the current folder."""
    here = Path.cwd()
    return str(path.relative_to(here) if path.is_relative_to(here) else path)


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """The end of a message about a wrong name: the nearest right one, then all of them."""
    names = list(choices)
    if not names:
        return "There is none to choose from."
    by_lower = {name.lower(): name for name in names}
    near = [name for name in by_lower if name.startswith(wrong.lower() + "_")]
    near += get_close_matches(wrong.lower(), by_lower, n=1)
    guess = f"Did you mean '{by_lower[near[0]]}'? " if near else ""
    return f"{guess}Choose from: {', '.join(names)}."
