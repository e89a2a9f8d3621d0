import os
from pathlib import Path

import pytest

from support import Shell


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and acceptance cases, which are not part of the project."""
    folder = os.environ.get("MAGTOOLS_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MAGTOOLS_SHARED to the folder of real data and cases")
    return Path(folder).resolve()


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Runs magtools commands in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return Shell(tmp_path)


@pytest.fixture
def context(tmp_path):
    """For calling a method as a plain function."""
    from magtools.method import Context

    scratch = tmp_path / "scratch"
    scratch.mkdir()
    return Context(scratch)
