"""TOML files checked against a schema, with messages that name the key."""

import tomllib
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from uqflow.errors import InputError, suggestion

Item = TypeVar("Item")
OneOrMore = Annotated[list[Item], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    """A table of the file. A subclass lists its keys."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


S = TypeVar("S", bound=Section)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if any(mark in text for mark in "\N{LEFT DOUBLE QUOTATION MARK}\N{NO-BREAK SPACE}"):
            hint = "; it has a word processor's quotation marks or spaces, so retype those"
        elif "\\" in str(error) or "hex value" in str(error):
            hint = "; put text with backslashes in single quotes"
        raise InputError(f"not valid TOML: {error}{hint}") from None


def checked(section: type[S], content: dict[str, Any], place: str = "") -> S:
    """Check a table against its schema. `place` is its key, or empty for the whole file."""
    try:
        return section.model_validate(content)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling says more.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    # Past a section's own key, pydantic's path holds positions and the names of types.
    depth = 1 if place else 2
    steps = [step for step in error["loc"][:depth] if isinstance(step, str)]
    key = ".".join([place, *steps] if place else steps)
    if error["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a known key; {suggestion(steps[-1], section.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    rule = error["msg"].replace("Input should", "should").replace("dictionary", "table")
    raise InputError(f"{key} is {error['input']!r:.80}, but {rule[0].lower()}{rule[1:]}")
