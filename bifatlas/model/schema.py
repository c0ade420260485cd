"""The shape of a file, checked against its schema in workflow/schemas."""

from __future__ import annotations

from functools import cache
from typing import Any, Literal

from jsonschema import Draft202012Validator, ValidationError

from bifatlas.model.document import Document, Place, read_document
from bifatlas.model.names import suggest
from bifatlas.resources import data_path

_TYPES = {
    "object": "`name: value` entries",
    "array": "a list in [ ]",
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
}


@cache
def _validator(name: str) -> Draft202012Validator:
    path = data_path("workflow") / "schemas" / f"{name}.schema.yaml"
    return Draft202012Validator(read_document(path).data)


def validate(document: Document, schema: Literal["model", "config"]) -> None:
    """Raise an InputError for the first fault in the document's shape."""
    # A misspelt key also makes a required one go missing, and the misspelling says more.
    error = min(
        _validator(schema).iter_errors(document.data),
        key=lambda error: error.validator != "additionalProperties",
        default=None,
    )
    if error is not None:
        raise document.error(*_explain(error))


def _explain(error: ValidationError) -> tuple[Place, str]:
    place: Place = tuple(error.absolute_path)
    value: Any = error.instance
    rule: Any = error.validator_value
    schema: Any = error.schema
    match error.validator:
        case "additionalProperties":
            key = next(key for key in value if key not in schema["properties"])
            return (*place, key), f"unknown key {key[:80]!r}{suggest(key, schema['properties'])}"
        case "required":
            return place, f"{next(key for key in rule if key not in value)!r} is missing"
        case "enum":
            words = [word for word in rule if isinstance(word, str)]
            return place, f"{_shown(value)} is not allowed here{suggest(str(value), words)}"
        case "minItems" | "minProperties" if not value:
            return place, f"this is empty; expected {schema['title']}"
        case "maxProperties":
            return place, f"{len(value)} entries are more than the limit of {rule}"
        case "maxItems" if rule != schema.get("minItems"):
            return place, f"a list of {len(value)} is more than the limit of {rule}"
        case "maxLength":
            return place, f"this is longer than the limit of {rule:,} characters"
    kinds = [schema["type"]] if isinstance(schema["type"], str) else schema["type"]
    expected = schema.get("title") or _TYPES[kinds[0]]
    return place, f"expected {expected}, but found {_shown(value)}"


def _shown(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, dict):
        return _TYPES["object"]
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else repr(value)[:80]
