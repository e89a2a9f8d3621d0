"""The works that a method's own help cites."""

import re

from magtools.recipe.registry import Method

WORKS = {
    "Antoine": "Antoine (1990). Processing and Interpretation of Near-Earth Satellite Magnetic "
    "Data. PhD thesis, University of the Witwatersrand.",
    "Hinze": "Hinze, Braile and von Frese (1987). Improving the Geological Interpretation of "
    "Magnetic and Gravity Satellite Anomalies. NASA-CR-180149.",
    "Maus": "Maus (2001). New Statistical Methods in Gravity and Magnetism. Habilitation thesis, "
    "Braunschweig.",
    "Ravat": "Ravat (1993). Improved Determination of Vector Lithospheric Magnetic Anomalies from "
    "Magsat Data. NASA-CR-192784.",
    "TASC": "TASC. Report on Magsat anomalies of the eastern Indian Ocean.",
}
_YEARS = {"Antoine": "1990", "Hinze": "1987", "Maus": "2001", "Ravat": "1993"}
_NAME = r"(?:v[ao]n )?[A-Z][a-zà-ÿ]+(?:-[A-Z][a-zà-ÿ]+)?"
_CITED = re.compile(
    rf"\b({_NAME}(?:(?:, {_NAME})* (?:and|&) (?:{_NAME}|others)| et al\.)?)(?:'s)?"
    r"(?: \(|, )((?:19|20)\d\d)\b"
)


def prose(method: Method) -> list[str]:
    """The paragraphs of its help, without the shell example."""
    paragraphs = (" ".join(paragraph.split()) for paragraph in method.help.split("\n\n"))
    return [text for text in paragraphs if text and not text.startswith(("magtools ", "```"))]


def citations(method: Method) -> list[str]:
    """In full for the works that magtools implements, and by author and year for others."""
    options = (field.description or "" for field in method.options.model_fields.values())
    text = " ".join(" ".join([*prose(method), *options]).split())
    found = [work for name, work in WORKS.items() if re.search(rf"\b{name}\b", text)]
    for authors, year in _CITED.findall(text):
        if not any(name in authors and year == known for name, known in _YEARS.items()):
            found.append(f"{authors} ({year}).")
    return list(dict.fromkeys(found))
