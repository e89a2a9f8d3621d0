"""What a file cannot tell, from flags or from the user."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError

from magtools.errors import InputError
from magtools.method import Options
from magtools.recipe.load import parse_value

_FLAGS = {"clearance_m", "date", "inclination_deg", "declination_deg", "crs", "instrument"}
_FLAGS |= {"columns", "region"}


def flag(name: str) -> str:
    """How `init` takes this option."""
    return f"--{name.replace('_', '-')}" if name in _FLAGS else f"--set {name}=VALUE"


@dataclass
class Answers:
    prompt: Callable[[str], str] | None = None
    """None when nobody is there to ask."""

    given: dict[str, Any] = field(default_factory=dict)
    unanswered: list[str] = field(default_factory=list)

    def give(self, name: str, value: Any) -> None:
        if name == "columns" and isinstance(value, str):
            pairs = [pair.partition("=") for pair in value.split(",")]
            mapped = {key.strip(): text.strip() for key, _, text in pairs}
            value = {key: int(text) if text.isdecimal() else text for key, text in mapped.items()}
        self.given[name] = value

    def ask(self, name: str, question: str) -> bool:
        """Whether a new answer came."""
        text = self.prompt(question).strip() if self.prompt else ""
        if text:
            self.give(name, text if name in ("date", "columns") else parse_value(text))
        return bool(text)

    def need(self, name: str, question: str, options: type[Options]) -> bool:
        """Whether there is a value for this one of `options`, after asking if need be."""
        rules = options.model_fields[name]
        adapter: TypeAdapter[Any] = TypeAdapter(rules.rebuild_annotation())
        again = ""
        while name in self.given or self.ask(name, f"{again}{question} (Enter to skip)"):
            try:
                adapter.validate_python(self.given[name])
                return True
            except ValidationError as error:
                cause = error.errors()[0]["msg"].removeprefix("Value error, ")
                cause = f"{cause.removeprefix('Input ')}."
                if not self.prompt:
                    raise InputError(cause, flag(name)) from error
                again = f"That {cause} "
                del self.given[name]
        self.unanswered.append(name)
        return False
