"""`uqflow given`: a finished study's answer for other inputs, from the models in its folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from uqflow.analyses.answer import Answer
from uqflow.cli.study_file import StudyFile
from uqflow.errors import InputError, listing
from uqflow.inputs.joint import refuse_fields
from uqflow.records.reading import read_runs
from uqflow.report.folder import SAMPLES, saved_models
from uqflow.surrogates.model import Model
from uqflow.workflow import answer_from


def answer_given(file: StudyFile, folder: Path, texts: Mapping[str, str], out: Path | None) -> Any:
    changes = {name: file.change(name, text) for name, text in texts.items()}
    models, inputs = saved_models(folder), file.inputs
    refuse_fields(inputs, "`uqflow given`; use `result.given` in Python")
    for model in models.values():
        known = (model if isinstance(model, Model) else model.models[0]).categories
        if model.input_names != inputs.names or known != inputs.categories:
            raise InputError(
                f"the models in {folder} are of {listing(model.input_names)}, but {file.path} has "
                "other inputs or categories; give the study file that made the folder"
            )
    table = read_runs(folder / SAMPLES, inputs.names, [*models], joint=inputs)
    options = replace(file.options, fitted=models)
    answer: Answer = answer_from(table, folder / SAMPLES, file.question(), options, out)
    return answer.given(changes)
