import pytest

from magtools.data.figure import Figure


@pytest.fixture(autouse=True)
def undrawn_figures(request, monkeypatch):
    """Drawing takes longer than most fits. A test that asks for `drawn` gets real pictures."""
    if "drawn" not in request.fixturenames:
        monkeypatch.setattr(Figure, "render", lambda figure, caption: Figure(b""))


@pytest.fixture
def drawn():
    return lambda png: png.startswith(b"\x89PNG") and len(png) > 20_000
