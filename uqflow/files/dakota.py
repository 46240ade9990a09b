"""Dakota's parameters and results files, as an analysis driver meets them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from uqflow.errors import InputError, SolverError
from uqflow.files.text import read_text, to_float

__all__ = ["GRADIENT", "VALUE", "Parameters", "read_parameters", "read_results"]

VALUE, GRADIENT = 1, 2  # the bits of a request in the active set vector
_BLOCKS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_OPENING_BRACKET = r"(?<![A-Za-z_])\["  # of a gradient, not of a label such as force[2]


@dataclass(frozen=True)
class Parameters:
    variables: Mapping[str, float | str]
    requests: Mapping[str, int]  # by response
    derivative_variables: Sequence[str]  # in the order of a gradient
    analysis_components: Sequence[str]
    evaluation: str


def format_parameters(parameters: Parameters, *, aprepro: bool = False) -> str:
    position = {name: index for index, name in enumerate(parameters.variables, start=1)}
    quote = '"' if aprepro else ""
    blocks: dict[str, list[tuple[str, object]]] = {
        "variables": [(_label(name), f"{x:.16e}") for name, x in parameters.variables.items()],
        "functions": [
            (f"ASV_{i}:{_label(name)}", code)
            for i, (name, code) in enumerate(parameters.requests.items(), start=1)
        ],
        "derivative_variables": [
            (f"DVV_{i}:{_label(name)}", position[name])
            for i, name in enumerate(parameters.derivative_variables, start=1)
        ],
        "analysis_components": [
            (f"AC_{i}:driver", quote + text + quote)
            for i, text in enumerate(parameters.analysis_components, start=1)
        ],
    }
    lines: list[tuple[str, object]] = []
    for name, aprepro_name in _BLOCKS.items():
        entries = blocks.get(name, [])
        count = parameters.evaluation if name == "eval_id" else len(entries)
        lines += [(aprepro_name if aprepro else name, count), *entries]
    if aprepro:
        return "".join(" " * 20 + f"{{ {tag:<15} = {value:>23} }}\n" for tag, value in lines)
    return "".join(f"{value:>43} {tag}\n" for tag, value in lines)


def read_parameters(path: str | PathLike[str]) -> Parameters:
    """Either form, for drivers written in Python."""
    entries = _entries(Path(path))

    def count_of(block: str) -> str:
        number, tag, value = next(entries)
        if tag.casefold() not in (block, _BLOCKS[block].casefold()):
            raise InputError(f"{path}, line {number}: expected {block}, but found {tag!r}")
        return value

    def block(name: str) -> list[tuple[str, str]]:
        return [next(entries)[1:] for _ in range(int(count_of(name)))]

    try:
        variables = {tag: _number_or_text(value) for tag, value in block("variables")}
        requests = {tag.split(":", 1)[-1]: int(code) for tag, code in block("functions")}
        names = list(variables)
        wanted = [names[int(index) - 1] for _, index in block("derivative_variables")]
        components = [value.strip('"') for _, value in block("analysis_components")]
        return Parameters(variables, requests, wanted, components, count_of("eval_id").strip('"'))
    except InputError:
        raise
    except (StopIteration, ValueError, IndexError):
        raise InputError(f"{path} is cut short or is no Dakota parameters file") from None


def read_results(
    path: str | PathLike[str], outputs: Sequence[str], inputs: int = 0
) -> tuple[dict[str, float], dict[str, list[float]]]:
    """Values and, if `inputs` is their length, gradients. By label if all outputs have one."""
    name, text = Path(path).name, read_text(Path(path))
    if text.lstrip().casefold().startswith("fail"):
        raise SolverError(f"the driver wrote a failure into {name}: {text.strip():.200}")
    values, labels = _labelled_values(name, text)
    if len(values) < len(outputs):
        raise SolverError(f"{name} has {len(values)} values for {len(outputs)} outputs")
    places = _places(outputs, labels)
    gradients = _gradients(name, text, places, inputs) if inputs else {}
    return {output: values[place] for output, place in places.items()}, gradients


def _labelled_values(file: str, text: str) -> tuple[list[float], dict[str, int]]:
    """The values before the first gradient, and for each label the place of its value."""
    values: list[float] = []
    labels: dict[str, int] = {}
    follows_value = False
    for word in re.split(_OPENING_BRACKET, text, maxsplit=1)[0].split():
        entry = _number_or_text(word)
        is_garbled_number = re.match(r"[-+.]?\d+[,.]\d", word)
        if isinstance(entry, float):
            values.append(entry)
        elif follows_value and not is_garbled_number:
            labels[word] = len(values) - 1
        else:
            raise SolverError(f"{file} has {word!r} where a value should be")
        follows_value = isinstance(entry, float)
    return values, labels


def _places(outputs: Sequence[str], labels: Mapping[str, int]) -> dict[str, int]:
    """Each output's place among the results: by label, in any letter case, or else by order."""
    any_case = {label.casefold(): place for label, place in labels.items()}
    places = {}
    for output in outputs:
        label = _label(output)
        if label.casefold() in any_case:
            places[output] = labels.get(label, any_case[label.casefold()])
    if len(set(places.values())) == len(outputs):
        return places
    return {output: place for place, output in enumerate(outputs)}


def _gradients(
    file: str, text: str, places: Mapping[str, int], inputs: int
) -> dict[str, list[float]]:
    before_hessians = re.split(r"\[\s*\[", text, maxsplit=1)[0]
    lists = re.findall(_OPENING_BRACKET + r"([^\[\]]*)\]", before_hessians)
    gradients = {}
    for output, place in places.items():
        try:
            gradients[output] = [to_float(word) for word in lists[place].split()]
        except (IndexError, ValueError):
            raise SolverError(f"{file} has no readable gradient for {output!r}") from None
        if (found := len(gradients[output])) != inputs:
            raise SolverError(f"{file} has {found} derivatives of {output!r}, not {inputs}")
    return gradients


def _label(name: str) -> str:
    return re.sub(r"\s", "_", name)


def _entries(path: Path) -> Iterator[tuple[int, str, str]]:
    """The line number, tag and value of each line that is not empty."""
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not (line := line.strip()):
            continue
        if line.startswith("{") and line.endswith("}"):
            tag, _, value = line[1:-1].partition("=")
        else:
            value, tag = line.rsplit(maxsplit=1)
        yield number, tag.strip(), value.strip()


def _number_or_text(word: str) -> float | str:
    try:
        return to_float(word)
    except ValueError:
        return word.strip('"')
