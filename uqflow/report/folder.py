"""The files that a finished study leaves. They replace an earlier report, and nothing else."""

import csv
import json
import re
from collections.abc import Callable, Collection
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

from uqflow.analyses.calibration.result import CalibrationResult
from uqflow.analyses.moments.result import Result
from uqflow.analyses.question import Answer
from uqflow.errors import InputError
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import as_csv
from uqflow.report.moments import prepare
from uqflow.runs.field_files import field_file_names
from uqflow.runs.store import STORE
from uqflow.version import __version__

SUMMARY_VERSION = 1
SAMPLES, SUMMARY, PAGE = "samples.csv", "summary.json", "report.html"
POSTERIOR = "posterior.csv"
_OF_FIELDS = "field-[0-9]*-*.csv", "runs-[0-9]*-*.npz"  # their statistics, and their runs
_SIGNATURE = b"Made with uqflow"  # at the foot of every page


def check_folder(out: Path, outputs: Collection[str] | None, *, posterior: bool = False) -> None:
    """Refuse a folder that cannot be written, or where a report would replace a user's file.

    While the `outputs` are not known, every name that a model's file may get is checked.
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
    names += [POSTERIOR] * posterior
    for name in (*names, *(path.name for pattern in _OF_FIELDS for path in out.glob(pattern))):
        if (out / name).exists() and not _is_ours(out / name):
            raise InputError(
                f"the report would replace {out / name}; move it, or use another folder"
            )


def write_folder(result: Answer, out: Path, instructions: str) -> None:
    """The table of runs, the models, the summary and the page.

    All are written before any is put in place, so an error leaves an earlier report whole.
    """
    surrogates, table = result.surrogates, result.runs
    models = surrogates.all_models
    files = dict(zip(models, _model_files(models), strict=True))
    check_folder(out, models, posterior=isinstance(result, CalibrationResult))
    if isinstance(result, Result):
        prepare(result)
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
    if isinstance(result, CalibrationResult):  # no later report removes it: it may be their input
        draws = as_csv(dict(result.posterior.items()))
        writers[POSTERIOR] = lambda path: write_atomically(path, draws)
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
        **result.overall_summary(),
    }
    if table.cheaper:
        summary["costs_are_measured"] = result.costs_are_measured
        summary["levels"] = levels = [use.summary() for use in result.level_uses]
        for level, entry in enumerate(levels[:-1]):
            entry["files"] = [*filter(writers.get, field_file_names(table.fields, level))]
    columns = surrogates.options.inputs.written(table.columns(files=True))
    stale = _listed_files(out) - writers.keys()
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".draft-", dir=out) as temporary:
        draft = Path(temporary)
        write_atomically(draft / SAMPLES, as_csv(columns))
        write_atomically(draft / SUMMARY, f"{json.dumps(summary, indent=2)}\n".encode())
        write_atomically(draft / PAGE, render(result, instructions).encode())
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
    if file.name == POSTERIOR:
        return bool(listed) and "calibration" in json.loads(file.with_name(SUMMARY).read_bytes())
    if file.name == SAMPLES:
        return (bool(listed) or has_store) and {"run", "failure"} <= set(_header(file))
    if listed:
        return file.name in listed
    return has_store and _is_ours(file.with_name(SAMPLES))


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
