"""Satellite magnetic anomalies and the statistics of potential fields, by recipe.

`run`, `run_method` and `open_step` are the Python API.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from magtools.api import Run, StepResult, open_step, run, run_method

__version__ = "0.1.0"
__all__ = ["Run", "StepResult", "__version__", "open_step", "run", "run_method"]


def __getattr__(name: str) -> Any:
    """The API is imported on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'magtools' has no attribute '{name}'")
    import magtools.api

    return getattr(magtools.api, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
