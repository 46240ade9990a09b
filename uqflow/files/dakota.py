"""Dakota's parameters and results files, as an analysis driver meets them."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import nan
from os import PathLike
from pathlib import Path
from typing import Any

from uqflow.errors import InputError, SolverError, UqflowWarning, counted, listing
from uqflow.files.text import NUMBER, read_text, to_float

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
_FIRST_GRADIENT = re.compile(rf"(?<!\S)(?:{NUMBER})?\[")  # not the bracket in a label, as in u2[0]
_Results = tuple[dict[str, float], dict[str, Any]]  # values, and gradients that are not yet checked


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
        "variables": [
            (_label(name), _written(x, quote)) for name, x in parameters.variables.items()
        ],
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


def _written(value: float | str, quote: str) -> str:
    if isinstance(value, str):
        return quote + value + quote
    return str(value) if isinstance(value, int) else f"{value:.16e}"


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
    path: str | PathLike[str], outputs: Sequence[str], inputs: int = 0, *, exact: bool = False
) -> tuple[dict[str, float], dict[str, list[float]]]:
    """Values and, if `inputs` is their length, gradients, from the standard form or from JSON.

    The standard form is read by label if all outputs have one, and else by order. With `exact`,
    it may then have no values to spare.
    """
    file, text = Path(path).name, read_text(Path(path)).strip()
    if text.casefold().startswith("fail"):
        raise SolverError(f"the driver wrote a failure into {file}: {text:.200}")
    if text.startswith("{"):
        values, words = _json_results(file, text, outputs)
    else:
        values, words = _standard_results(file, text, outputs, exact=exact)
    gradients = {}
    for output in outputs if inputs else ():
        try:
            gradients[output] = [_json_number(word) for word in words[output]]
        except (KeyError, TypeError, ValueError):
            raise SolverError(f"{file} has no readable gradient for {output!r}") from None
        if (found := len(gradients[output])) != inputs:
            raise SolverError(f"{file} has {found} derivatives of {output!r}, not {inputs}")
    return values, gradients


def _standard_results(file: str, text: str, outputs: Sequence[str], *, exact: bool) -> _Results:
    end = found.end() - 1 if (found := _FIRST_GRADIENT.search(text)) else len(text)
    values, labels = _labelled_values(file, text[:end])
    places = _places(labels, outputs)
    has_spare = exact and len(places) < len(outputs) < len(values)
    if len(values) < len(outputs) or has_spare:
        hint = ", with each entry of a field as one; check the fields' lengths" * exact
        raise SolverError(f"{file} has {len(values)} values for {len(outputs)} outputs{hint}")
    if len(places) < len(outputs):
        _check_order(file, outputs, places, len(values))
        places = {output: place for place, output in enumerate(outputs)}
    before_hessians = re.split(r"\[\s*\[", text[end:], maxsplit=1)[0]
    lists = re.findall(r"(?<!\w)\[([^\[\]]*)\]", before_hessians)
    return (
        {output: values[place] for output, place in places.items()},
        {output: lists[place].split() for output, place in places.items() if place < len(lists)},
    )


def _json_results(file: str, text: str, outputs: Sequence[str]) -> _Results:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise SolverError(f"{file} is no valid JSON: {error}") from None
    if str(content.get("fail", False)).casefold() not in ("false", "0"):
        raise SolverError(f"the driver wrote a failure into {file}: {text:.200}")

    def by_output(key: str) -> dict[str, Any]:
        entries = content[key] if isinstance(content.get(key), dict) else {}
        labels = list(entries)
        return {output: entries[labels[i]] for output, i in _places(labels, outputs).items()}

    functions, values = by_output("functions"), {}
    for output in outputs:
        try:
            values[output] = _json_number(functions[output])
        except (KeyError, ValueError):
            raise SolverError(f'{file} has no number for {output!r} under "functions"') from None
    return values, by_output("gradients")


def _json_number(entry: object) -> float:
    """A number, also in quotes. JSON has no NaN, so many libraries write null for it."""
    return nan if entry is None else to_float(str(entry))


def _labelled_values(file: str, text: str) -> tuple[list[float], list[str]]:
    """The values, and the label of each, which may be empty."""
    values: list[float] = []
    labels: list[str] = []
    for word in text.split():
        entry = _number_or_text(word)
        is_garbled_number = re.match(r"[-+.]?\d+[,.]\d", word)
        if isinstance(entry, float):
            values.append(entry)
            labels.append("")
        elif labels[-1:] == [""] and not is_garbled_number:
            labels[-1] = word
        else:
            raise SolverError(f"{file} has {word!r} where a value should be")
    return values, labels


def _places(labels: Sequence[str], outputs: Sequence[str]) -> dict[str, int]:
    """The place of each output that just one label names. Case counts only where it must."""
    exact = {_label(output): output for output in outputs}
    any_case = {label.casefold(): output for label, output in exact.items()}
    named = [exact.get(label) or any_case.get(label.casefold()) for label in map(_label, labels)]
    counts, places = Counter(named), {name: place for place, name in enumerate(named)}
    return {output: places[output] for output in outputs if counts[output] == 1}


def _check_order(file: str, outputs: Sequence[str], places: Mapping[str, int], count: int) -> None:
    """Results are about to be taken by order: do their labels or their count speak against it?"""
    for index, output in enumerate(outputs):
        if places.get(output, index) != index:
            unlabelled = listing(repr(name) for name in outputs if name not in places)
            raise SolverError(
                f"{file} labels value {places[output] + 1} as {output!r}, which is output "
                f"{index + 1}, and none as {unlabelled}. List the outputs in the driver's order, "
                "or name each as it is labelled"
            )
    if count > len(outputs):
        warnings.warn(
            f"{file} has {count} values for {counted(len(outputs), 'output')}, so the first are "
            f"taken as {listing(map(repr, outputs))}. To be sure, name every value in the outputs, "
            "or have the driver label them",
            UqflowWarning,
            stacklevel=4,
        )


def _label(name: str) -> str:
    return re.sub(r"\s", "_", name)


def _entries(path: Path) -> Iterator[tuple[int, str, str]]:
    """The line number, tag and value of each line that is not empty."""
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not (line := line.strip()):
            continue
        if line.startswith("{") and line.endswith("}"):
            tag, _, value = line[1:-1].partition("=")
        elif component := re.fullmatch(r"(.*?) (AC_\d+:.*)", line):  # both may have spaces
            value, tag = component.groups()
        else:
            value, tag = line.rsplit(maxsplit=1)
        yield number, tag.strip(), value.strip()


def _number_or_text(word: str) -> float | str:
    try:
        return to_float(word)
    except ValueError:
        return word.strip('"')
