"""A finished picture, stored as PNG."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from magtools.data.kind import Data

if TYPE_CHECKING:
    import matplotlib.figure

_DOTS_PER_INCH = 130


@dataclass(frozen=True)
class Figure(Data):
    """`attrs["caption"]` says what it shows."""

    kind = "figure"

    png: bytes
    attrs: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def render(cls, figure: "matplotlib.figure.Figure", caption: str) -> Self:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH, metadata={"Title": caption})
        return cls(buffer.getvalue(), {"caption": caption})

    def save(self, folder: Path, name: str, provenance: Mapping[str, str]) -> list[Path]:
        path = folder / f"{name}.png"
        path.write_bytes(self.png)
        return [path]

    @classmethod
    def load(cls, files: Sequence[Path], attrs: Mapping[str, Any]) -> Self:
        return cls(files[0].read_bytes(), attrs)

    def describe(self) -> str:
        return str(self.attrs.get("caption", ""))
