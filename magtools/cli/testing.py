"""`magtools check` and `magtools test`: many recipes, and a verdict on each."""

import os
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from rich.text import Text

from magtools.cli.console import escaped, out, plain, print_error, print_json, print_note
from magtools.cli.display import Display
from magtools.cli.flags import RunFlags
from magtools.cluster import open_workers
from magtools.errors import InputError, MagtoolsError, RecipeError, short_path
from magtools.parallel import Workers
from magtools.recipe.check import check_recipe
from magtools.recipe.load import load_recipe
from magtools.recipe.run import Outcome, run_recipe


@dataclass
class Trial:
    name: str
    outcome: Outcome = field(default_factory=Outcome)
    error: MagtoolsError | None = None
    seconds: float = 0.0

    @property
    def status(self) -> int:
        if self.error:
            return self.error.exit_status
        return int(not all(verdict.passed for verdict in self.outcome.verdicts))


def find_recipes(paths: Sequence[Path]) -> list[Path]:
    """Files as given, and every recipe under a folder."""
    found = []
    for path in paths:
        inside = [
            file
            for file in (sorted(path.rglob("*.toml")) if path.is_dir() else [])
            if file.name != "pyproject.toml"
            and not any(part.startswith(".") for part in file.relative_to(path).parts)
        ]
        if path.is_dir() and not inside:
            raise InputError("holds no .toml recipe.", path)
        found += inside or [path]
    return list(dict.fromkeys(path.absolute() for path in found))


def check_all(paths: Sequence[Path], flags: RunFlags) -> int:
    problems: dict[str, list[InputError]] = {}
    for path in find_recipes(paths):
        name = short_path(path)
        try:
            recipe = check_recipe(load_recipe(path, flags.settings or ()))
        except InputError as error:
            print_error(error, debug=flags.debug)
            problems[name] = error.problems if isinstance(error, RecipeError) else [error]
            continue
        problems[name] = []
        if not (flags.quiet or flags.as_json):
            steps = ", ".join(step.name for step in recipe.steps)
            out.print(Text.assemble(("ok  ", "green"), plain(f"{name}: {steps}")), soft_wrap=True)
    if flags.as_json:
        listed = {name: {"errors": list(map(str, found))} for name, found in problems.items()}
        print_json({"recipes": listed})
    return 2 if any(problems.values()) else 0


def test_all(paths: Sequence[Path], junit: Path | None, flags: RunFlags) -> int:
    """Without `--out` nothing is reused, and nothing is left behind."""
    recipes = find_recipes(paths)
    # `--junit *.toml`, with the report's name forgotten, must not cost a recipe.
    if junit and junit.is_file() and not _is_junit(junit):
        raise InputError("is not a JUnit report, so --junit will not replace it.", junit)
    single = len(paths) == 1 and not paths[0].is_dir()
    above = Path(os.path.commonpath([path.resolve().parent for path in recipes]))
    trials = []
    with open_workers(flags.scheduler, flags.workers) as workers:
        for path in recipes:
            with tempfile.TemporaryDirectory(prefix="magtools-") as temporary:
                inner = Path() if single else path.resolve().relative_to(above).with_suffix("")
                trials.append(_try(path, (flags.out or Path(temporary)) / inner, flags, workers))
    if junit:
        _write_junit(trials, junit)
    failed = sum(trial.status != 0 for trial in trials)
    if flags.as_json:
        steps = {
            name if single else f"{trial.name}:{name}": step.summary
            for trial in trials
            for name, step in trial.outcome.steps.items()
        }
        print_json({"steps": steps})
    elif not flags.quiet:
        out.print(f"{len(trials) - failed} passed, {failed} failed", style="bold")
    return max(trial.status for trial in trials)


def _try(path: Path, folder: Path, flags: RunFlags, workers: Workers) -> Trial:
    trial = Trial(short_path(path))
    start = time.perf_counter()
    try:
        recipe = check_recipe(load_recipe(path, flags.settings or ()))
        with Display(summaries=False, progress=not flags.quiet).showing() as display:
            trial.outcome = run_recipe(
                recipe, folder, force=flags.force, observer=display, workers=workers
            )
    except MagtoolsError as error:
        trial.error = error
        print_error(error, debug=flags.debug)
    trial.seconds = time.perf_counter() - start

    if flags.quiet or flags.as_json:
        for verdict in trial.outcome.verdicts:
            if not verdict.passed:
                print_note("missed", f"{trial.name}: {verdict}", "bold red")
        return trial
    mark = ("FAIL  ", "bold red") if trial.status else ("pass  ", "bold green")
    took = (f"  {trial.seconds:.1f} s", "dim")
    out.print(Text.assemble(mark, plain(trial.name), took), soft_wrap=True)
    for verdict in trial.outcome.verdicts:
        mark = ("  ok      ", "green") if verdict.passed else ("  MISSED  ", "bold red")
        out.print(Text.assemble(mark, plain(verdict)), soft_wrap=True)
    return trial


def _is_junit(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(1000)
    return not start or b"<testsuite" in start


def _write_junit(trials: Sequence[Trial], path: Path) -> None:
    """A suite for each recipe: one case for its run, and one for each expectation."""
    root = ElementTree.Element("testsuites", name="magtools")
    for trial in trials:
        title, verdicts = escaped(trial.name), trial.outcome.verdicts
        seconds = f"{trial.seconds:.3f}"
        suite = ElementTree.SubElement(
            root,
            "testsuite",
            name=title,
            tests=str(1 + len(verdicts)),
            failures=str(sum(not verdict.passed for verdict in verdicts)),
            errors=str(int(trial.error is not None)),
            time=seconds,
        )
        case = ElementTree.SubElement(suite, "testcase", classname=title, name="run", time=seconds)
        if trial.error:
            ElementTree.SubElement(case, "error", message=escaped(trial.error))
        for verdict in verdicts:
            name = f"{verdict.step}.{verdict.metric}"
            case = ElementTree.SubElement(suite, "testcase", classname=title, name=escaped(name))
            if not verdict.passed:
                ElementTree.SubElement(case, "failure", message=escaped(verdict))
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
