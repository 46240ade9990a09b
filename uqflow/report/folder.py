"""The files that a finished study leaves. They replace an earlier report, and nothing else."""

import csv
import json
import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import pandas as pd

from uqflow.analyses.answer import Answer
from uqflow.console.progress import stage
from uqflow.display.blocks import DataFile, summary_of
from uqflow.errors import InputError
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import as_csv
from uqflow.records.field_files import field_file_names
from uqflow.records.store import STORE
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.loading import load
from uqflow.surrogates.model import Model
from uqflow.version import __version__

SUMMARY_VERSION = 1
SAMPLES, SUMMARY, PAGE = "samples.csv", "summary.json", "report.html"
_OF_FIELDS = "field-[0-9]*-*.csv", "runs-[0-9]*-*.npz"  # their statistics, and their runs
_SIGNATURE = b"Made with uqflow"  # at the foot of every page


def check_folder(out: Path, outputs: Collection[str] | None, files: Collection[str] = ()) -> None:
    """Refuse a folder that cannot be written, or where a report would replace a user's file.

    While the `outputs` are not known, every name that a model's file may get is checked. `files`
    are those of the question's own.
    """
    try:
        # Not with tempfile, which on Windows takes a refusal for a name in use, and tries on.
        probe = next(each for each in (out, *out.parents) if each.exists()) / f".{uuid4().hex}"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}; use another folder") from None
    models = ["model.npz", *(path.name for path in out.glob("model-[0-9]*-*.npz"))]
    names = [SAMPLES, SUMMARY, PAGE, *(_model_files(outputs) if outputs else models)]
    names += files
    for name in (*names, *(path.name for pattern in _OF_FIELDS for path in out.glob(pattern))):
        if (out / name).exists() and not _is_ours(out / name):
            raise InputError(
                f"the report would replace {out / name}; move it, or use another folder"
            )


@stage("writing the report")
def write_folder(result: Answer, out: Path, instructions: str) -> None:
    """The table of runs, the models, the summary and the page.

    All are written before any is put in place, so an error leaves an earlier report whole.
    """
    surrogates, table = result.surrogates, result.runs
    models = surrogates.all_models
    files = dict(zip(models, _model_files(models), strict=True))
    result = result.prepared()
    blocks = [*result.blocks(), *result.figures(), *result.details()]
    tables = {each.name: each.frame for each in blocks if isinstance(each, DataFile)}
    check_folder(out, models, tables)
    from uqflow.report.page import render  # Matplotlib is slow to import, and adds to the peak

    entries = {
        name: result.summary(name) | {"surrogate": model.describe(), "model": files[name]}
        for name, model in models.items()
    }
    writers: dict[str, Callable[[Path], None]] = {files[name]: models[name].save for name in models}
    writers |= table.field_files()
    for name, file in zip(table.fields, field_file_names(table.fields), strict=True):
        entries.setdefault(name, {})["runs"] = file
    for number, (name, write) in enumerate(result.field_tables().items(), start=1):
        entries[name]["table"] = file = f"field-{number}-{_plain(name)}.csv"
        writers[file] = write
    for name, frame in tables.items():  # no later report removes these: they may be its input
        writers[name] = partial(_write_frame, frame)
    summary = {
        "version": SUMMARY_VERSION,
        "uqflow": __version__,
        "solves": result.solves,
        "runs": table.run_count,
        "failed": result.failed,
        "stopped": result.stopped,
        "seed": int(result.surrogates.options.seed),
        "outputs": {name: entries[name] for name in surrogates.models},
        "fields": {name: entries[name] for name in table.fields},
        "files": [*tables],
    }
    if result.name:
        summary[result.name] = summary_of(blocks) | {"validation": result.verdict.summary()}
    if table.cheaper:
        summary["costs_are_measured"] = result.spending.costs_are_measured
        summary["levels"] = levels = [use.summary() for use in result.level_uses]
        for level, entry in enumerate(levels[:-1]):
            entry["files"] = [*filter(writers.get, field_file_names(table.fields, level))]
    columns = result.run_inputs.written(table.columns(files=True))
    stale = _listed_files(out) - writers.keys()
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".draft-", dir=out) as temporary:
        draft = Path(temporary)
        write_atomically(draft / SAMPLES, as_csv(columns))
        write_atomically(draft / SUMMARY, f"{json.dumps(summary, indent=2)}\n".encode())
        write_atomically(draft / PAGE, render(result, blocks, instructions).encode())
        for name, write in writers.items():
            write(draft / name)
        # The summary goes first, as it is what marks the others as ours.
        for name in (SUMMARY, *writers, SAMPLES, PAGE):
            try:
                (draft / name).replace(out / name)
            except PermissionError:  # Windows locks a file that a spreadsheet has open
                raise InputError(
                    f"cannot replace {out / name}. If a program has it open, close that, and "
                    "repeat the command: no run is made again"
                ) from None
    for name in stale:
        (out / name).unlink(missing_ok=True)


def _write_frame(frame: pd.DataFrame, path: Path) -> None:
    write_atomically(path, as_csv(dict(frame.items())))


def _own_files(out: Path) -> list[str]:
    """The question's own files, of a report that is in `out`. Release 0.2 did not list them."""
    summary = json.loads((out / SUMMARY).read_bytes())
    return list(summary.get("files", ["posterior.csv"] if "calibration" in summary else []))


def saved_models(out: Path) -> dict[str, Model | FieldModel]:
    """The model of each output, from the report in `out`."""
    if not _listed_files(out):
        raise InputError(f"{out} has no {SUMMARY}; give the folder of a finished study")
    summary = json.loads((out / SUMMARY).read_bytes())
    entries = summary["outputs"] | summary.get("fields", {})
    return {name: load(out / each["model"]) for name, each in entries.items() if "model" in each}


def _model_files(outputs: Collection[str]) -> list[str]:
    if len(outputs) == 1:
        return ["model.npz"]
    return [f"model-{number}-{_plain(name)}.npz" for number, name in enumerate(outputs, start=1)]


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]


def _is_ours(file: Path) -> bool:
    """Is it from an earlier report, or empty? Release 0.1 may have broken off before a summary."""
    if not file.is_file():
        return False
    if not file.stat().st_size:
        return True
    listed, has_store = _listed_files(file.parent), file.with_name(STORE).exists()
    if file.name == SUMMARY:
        return bool(listed)
    if file.name == PAGE:
        return _SIGNATURE in file.read_bytes()
    if file.name == SAMPLES:
        return (bool(listed) or has_store) and {"run", "failure"} <= set(_header(file))
    if listed:
        return file.name in listed or file.name in _own_files(file.parent)
    return has_store and file.suffix == ".npz" and _is_ours(file.with_name(SAMPLES))


def _header(table: Path) -> list[str]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            return next(csv.reader(file), [])
        except csv.Error:
            return []


def _listed_files(out: Path) -> set[str]:
    """The files of each output, of a report that is already in `out`."""
    try:
        summary = json.loads((out / SUMMARY).read_bytes())
        entries = [*summary["outputs"].values(), *summary.get("fields", {}).values()]
        names = {each.get(key, "") for each in entries for key in ("model", "table", "runs")}
        names |= {name for level in summary.get("levels", ()) for name in level.get("files", ())}
        ours = r"(model|runs-)[\w-]*\.npz|field-[\w-]*\.csv"
        return {name for name in names if re.fullmatch(ours, name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()
