"""Install magtools into `.venv` beside this file, then run a command from there.

    python3 bootstrap.py magtools run recipes/southern-africa.toml
    python3 bootstrap.py pytest

It needs only Python 3.11 or later, and never installs into that Python.
"""

import hashlib
import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("MAGTOOLS_VENV", PROJECT / ".venv")).resolve()
SCRIPTS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
EXTRAS = {"pytest": "[test]", "ruff": "[dev]", "mypy": "[dev]", "lint-imports": "[dev]"}


def pip_command():
    """Debian and Ubuntu leave out `ensurepip`; the system's pip can then fill the environment."""
    python = str(SCRIPTS / "python")
    bundled = importlib.util.find_spec("ensurepip") is not None
    if not bundled and importlib.util.find_spec("pip") is None:
        sys.exit("This Python has no pip at all. Install the system package python3-venv.")
    if not list(SCRIPTS.glob("pip*" if bundled else "python*")):
        venv.create(ENVIRONMENT, with_pip=bundled, symlinks=os.name != "nt")
    return [python, "-m", "pip"] if bundled else [sys.executable, "-m", "pip", "--python", python]


def install(extra):
    """Once for each version of pyproject.toml. The install is editable, so code may change."""
    state = (PROJECT / "pyproject.toml").read_bytes() + f"{PROJECT}{extra}".encode()
    done = ENVIRONMENT / f"installed-{hashlib.sha256(state).hexdigest()[:16]}"
    if not done.exists():
        print(f"Installing magtools{extra} into {ENVIRONMENT}", file=sys.stderr)
        command = [*pip_command(), "install", "--quiet", "--editable", f".{extra}"]
        if not sys.dont_write_bytecode:  # then what is imported is compiled, and only that
            command.append("--no-compile")
        if subprocess.call(command, cwd=PROJECT, stdout=sys.stderr):
            sys.exit("The install failed; pip's message is above.")
        done.touch()


def main(words):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("magtools needs Python 3.11 or later.")
    install(EXTRAS.get(words[0], ""))
    return subprocess.call([str(SCRIPTS / words[0]), *words[1:]])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or ["magtools", "--help"]))
