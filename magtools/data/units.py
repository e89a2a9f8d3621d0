"""Units of length, as files spell them."""

from typing import Literal

Length = Literal["m", "km", "ft"]
METRES: dict[str, float] = {"m": 1.0, "km": 1000.0, "ft": 0.3048}

_METRE = ("metre", "metres", "meter", "meters")
LENGTH_SPELLINGS: dict[str, Length] = {
    **dict.fromkeys(("m", *_METRE), "m"),
    **dict.fromkeys(("km", *(f"kilo{word}" for word in _METRE)), "km"),
    **dict.fromkeys(("ft", "foot", "feet"), "ft"),
}


def length_unit(word: str) -> Length | None:
    return LENGTH_SPELLINGS.get(word.strip().lower())


def scale(unit: str, target_m: float) -> float:
    """From `unit` to one that is `target_m` long. A survey foot is a foot."""
    factor = METRES[unit] / target_m
    return 1.0 if abs(factor - 1) < 1e-5 else factor
