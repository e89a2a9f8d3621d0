"""Commented TOML, written a step at a time."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from typing import Any


def value_text(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.A) else value_text(key) for key in value)
        pairs = (f"{k} = {value_text(v)}" for k, v in zip(keys, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.12g}"
    # JSON's escapes are TOML's too.
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", r"\u007f")


def comment(text: str) -> list[str]:
    printable = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    return textwrap.wrap(printable, 98, initial_indent="# ", subsequent_indent="# ")


@dataclass
class Draft:
    """A recipe without its first lines."""

    top: dict[str, Any] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def step(self, name: str, about: str, *, waiting: bool = False, **keys: Any) -> None:
        """A step that is `waiting` for an answer is written commented out."""
        body = [f"[steps.{name}]", *(f"{key} = {value_text(v)}" for key, v in keys.items())]
        self.lines += ["", *comment(about), *(f"# {line}" if waiting else line for line in body)]

    def hint(self, key: str, example: Any, about: str) -> None:
        """An option that the last step could have."""
        self.lines.append(f"# {key} = {value_text(example)}  # {about}")
