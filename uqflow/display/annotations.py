"""What the user says of the inputs and outputs, for the reader of a report or a plot."""

from collections.abc import Collection, Mapping

from uqflow.errors import InputError, suggestion

Texts = Mapping[str, str] | None  # by the name of an input or output


class Annotations:
    """Units and descriptions. They are only shown: no number is converted."""

    def __init__(self, units: Texts = None, descriptions: Texts = None) -> None:
        self.units = _checked("units", units)
        self.descriptions = _checked("descriptions", descriptions)

    def update(self, other: "Annotations") -> None:
        self.units |= other.units
        self.descriptions |= other.descriptions

    def copy(self) -> "Annotations":
        return Annotations(self.units, self.descriptions)

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def description(self, name: str) -> str:
        return self.descriptions.get(name, "")

    def label(self, name: str) -> str:
        """The name with its unit, as for an axis."""
        return f"{name} ({unit})" if (unit := self.unit(name)) else name

    def strays(self, names: Collection[str]) -> list[str]:
        """A warning for each other name. It is no error, as an output may be left out for now."""
        return [
            f"{name!r} has a unit or a description, but is no input or output; "
            f"{suggestion(name, names)}"
            for name in self.units | self.descriptions
            if name not in names
        ]


def _checked(argument: str, texts: Texts) -> dict[str, str]:
    if texts is None:
        return {}
    if not isinstance(texts, Mapping) or not all(isinstance(text, str) for text in texts.values()):
        raise InputError(f'{argument} must look like {{"name": "text"}}, but is {texts!r:.80}')
    return {str(name): text.strip() for name, text in texts.items()}
