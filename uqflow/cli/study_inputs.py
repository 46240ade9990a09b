"""From the [inputs] of a study file to distributions, or to a joint sample."""

from pathlib import Path
from typing import Any

import pandas as pd

from uqflow import distributions
from uqflow.cli import schema
from uqflow.cli.schema import placed
from uqflow.errors import InputError, listing, require_choice, suggestion
from uqflow.files.frames import read_frame
from uqflow.files.tables import read_table, text_columns
from uqflow.files.toml import checked
from uqflow.inputs.choice import read_labels
from uqflow.inputs.condition import Condition
from uqflow.inputs.design_variable import DesignVariable
from uqflow.inputs.random_field import RandomField
from uqflow.solvers.kinds import StudyContext


def read_marginals(path: Path, file: schema.File, sample: str | None, context: StudyContext) -> Any:
    """Each input's distribution or, if there is a table with a joint `sample`, its data frame."""
    if sample is None:
        return {
            name: read_marginal(path, name, given, context) for name, given in file.inputs.items()
        }
    with placed(path):
        for name, given in file.inputs.items():
            if more := given.keys() - {*schema.Annotation.model_fields, "values"}:
                raise InputError(
                    f"inputs.{name} has {listing(sorted(more))}, but its values come from "
                    "study.joint_sample; keep only its unit and description"
                )
    categories = {}
    for name, given in file.inputs.items():
        with placed(path, f"inputs.{name}"):
            if "values" in given:
                categories[name] = _categories(given["values"])
    with placed(path, "study.joint_sample"):
        table, plain = (
            context.path(sample),
            [name for name in file.inputs if name not in categories],
        )
        for name in text_columns(table, [file.columns.get(name, name) for name in plain]):
            raise InputError(
                f"its column {name!r} has categories; list each once as values = [...] of that "
                "input, in the order that the solver and any earlier study know"
            )
        return read_frame(table, list(file.inputs), file.columns, categories)


def read_marginal(path: Path, name: str, given: dict[str, Any], context: StudyContext) -> Any:
    """An input's table, as what Python users give for that input."""
    key = f"inputs.{name}"
    given = {each: given[each] for each in given if each not in schema.Annotation.model_fields}
    if "value" in given and "distribution" not in given:
        with placed(path):
            return checked(schema.Constant, given, key).value
    if "kind" in given:
        with placed(path):
            require_choice(f"{key}.kind", given["kind"], schema.KINDS_OF_INPUT)
            special = checked(schema.KINDS_OF_INPUT[given["kind"]], given, key)
        parts = {
            part: read_marginal(path, f"{name}.{part}", table, context)
            for part, table in special
            if isinstance(table, dict)
        }
        with placed(path, key):
            return _special(special.model_copy(update=parts), context)
    section = schema.FROM_DATA.get(str(given.get("distribution")).strip().casefold())
    with placed(path):
        data = None if section is None else checked(section, given, key)
    with placed(path, key):
        if isinstance(data, schema.Density):
            return _density(data, context)
        if isinstance(data, schema.Samples):
            return _samples(name, data, context)
        if isinstance(data, schema.Choice):
            return distributions.choice(data.values, data.probabilities)
        return _named_distribution(given)


def _special(given: Any, context: StudyContext) -> Any:
    """An input that is no plain distribution."""
    if isinstance(given, schema.DesignInput):
        bounds: Any = given.values or given.lower, given.upper
        return DesignVariable(
            *bounds, start=given.start, tolerance=given.tolerance, integer=given.integer
        )
    if isinstance(given, schema.FieldInput):
        return _random_field(given, context)
    return Condition(given.values or given.lower, given.upper)


def _random_field(given: schema.FieldInput, context: StudyContext) -> RandomField:
    if bool(given.samples) == bool(given.marginal or given.correlation_length):
        raise InputError("give either marginal and correlation_length, or samples")
    names = [*given.coordinates, *given.samples]
    table = pd.DataFrame(read_table(context.path(given.places), names).complete(names), None, names)
    places = table[given.coordinates]
    if given.samples:
        return distributions.field_from_samples(places, table[given.samples].T, given.kernel)
    return RandomField(
        places, given.marginal, given.correlation_length, given.kernel or "exponential"
    )


def _density(data: schema.Density, context: StudyContext) -> distributions.Distribution:
    if not data.file:
        return distributions.from_density(data.values, data.density)
    names = ["value", "density"]
    table = read_table(context.path(data.file), names, by_position=True)
    return distributions.from_density(*table.complete(names).T)


def _samples(name: str, data: schema.Samples, context: StudyContext) -> distributions.Distribution:
    if not data.file:
        return distributions.from_samples(data.values)
    names = [data.column or name]
    table = read_table(context.path(data.file), names, by_position=data.column is None)
    return distributions.from_samples(table.complete(names))


def _categories(values: Any) -> list[str]:
    """Those that an input of a joint sample lists. A Python solver knows them by position."""
    texts = [each for each in read_labels("its values", values) if isinstance(each, str)]
    if not texts:
        raise InputError("values is for the order of categories, so write each as text")
    return texts


def _named_distribution(given: dict[str, Any]) -> distributions.Distribution:
    parameters = dict(given)
    kind = parameters.pop("distribution", None)
    if not isinstance(kind, str):
        raise InputError(f'lacks distribution = "normal" or the like; it has {listing(given)}')
    if parameters.keys() & {"values", "density", "file"}:
        raise InputError(
            f"distribution {kind!r} takes no data; {suggestion(kind, schema.FROM_DATA)}"
        )
    for key, value in parameters.items():
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} is {value!r}, but should be a number")
    return distributions.named(kind, **parameters)
