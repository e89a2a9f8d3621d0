import json
import tomllib

import jsonschema
import pytest

from support import PROJECT

RECIPES = sorted((PROJECT / "recipes").glob("*.toml"))


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((PROJECT / "schemas/recipe.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def as_an_editor_sees(path):
    return json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str))


def test_the_stored_schema_is_current(shell):
    stored = json.loads((PROJECT / "schemas/recipe.schema.json").read_text())
    assert json.loads(shell("schema").stdout) == stored, (
        "magtools schema > schemas/recipe.schema.json"
    )


def test_the_reference_page_is_current(shell):
    stored = (PROJECT / "docs/reference.md").read_text(encoding="utf-8")
    assert shell("schema", "--markdown").stdout == stored, (
        "magtools schema --markdown > docs/reference.md"
    )


@pytest.mark.parametrize("path", RECIPES, ids=lambda path: path.stem)
def test_our_recipes_fit_the_schema(validator, path):
    validator.validate(as_an_editor_sees(path))


@pytest.mark.parametrize(
    "fault",
    [{"altitude": 1}, {"altitude_km": -1}, {"invert": "other"}, {"expect": {"r": {"min": 0}}}],
)
def test_the_schema_rejects_what_check_rejects(validator, fault):
    recipe = as_an_editor_sees(PROJECT / "recipes/southern-africa.toml")
    recipe["steps"]["map"] |= fault
    assert not validator.is_valid(recipe)
