"""A static harmonic model as a product, stored in the SHC format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from magtools.data.kind import Data
from magtools.physics.time import to_decimal_year

if TYPE_CHECKING:
    from magtools.physics.field_model import FieldModel


@dataclass(frozen=True)
class Harmonics(Data):
    kind = "harmonics"

    model: "FieldModel"
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def save(self, folder: Path, name: str, provenance: Mapping[str, str]) -> list[Path]:
        model = self.model
        lines = [f"# {key}: {text}" for key, text in provenance.items()]
        lines.append(f"{model.min_degree} {model.max_degree} 1 1 1")
        lines.append(f"{to_decimal_year(model.epoch_mjd2000 or 0.0):.2f}")
        coefficients = iter(model.coefficients[0, model.min_degree**2 - 1 :].tolist())
        for n in range(model.min_degree, model.max_degree + 1):
            orders = [0, *(sign * m for m in range(1, n + 1) for sign in (1, -1))]
            lines += [f"{n:4d} {m:4d} {next(coefficients)!r}" for m in orders]
        path = folder / f"{name}.shc"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [path]

    @classmethod
    def load(cls, files: Sequence[Path], attrs: Mapping[str, Any]) -> Self:
        from magtools.data.model_files import load_model

        return cls(load_model(files[0]), attrs)

    def describe(self) -> str:
        return f"degrees {self.model.min_degree}-{self.model.max_degree}"
