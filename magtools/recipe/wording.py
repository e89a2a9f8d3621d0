"""Values as people read them, in the terminal and on the page."""

from typing import Any


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {shown(entry)}" for key, entry in value.items())
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    if value is None:
        return "no value"
    return f"{value:,}" if type(value) is int else str(value)
