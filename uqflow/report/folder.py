"""The files that a finished study leaves. They replace an earlier report, and nothing else."""

import csv
import json
import re
from collections.abc import Collection
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

from uqflow.analyses.question import Answer
from uqflow.errors import InputError
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import as_csv
from uqflow.runs.store import STORE
from uqflow.version import __version__

SUMMARY_VERSION = 1
SAMPLES, SUMMARY, PAGE = "samples.csv", "summary.json", "report.html"
_SIGNATURE = b"Made with uqflow"  # at the foot of every page


def check_folder(out: Path, outputs: Collection[str] | None) -> None:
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
    for name in (SAMPLES, SUMMARY, PAGE, *(_model_files(outputs) if outputs else models)):
        if (out / name).exists() and not _is_ours(out / name):
            raise InputError(
                f"the report would replace {out / name}; move it, or use another folder"
            )


def write_folder(result: Answer, out: Path, instructions: str) -> None:
    """The table of runs, the models, the summary and the page.

    All are written before any is put in place, so an error leaves an earlier report whole.
    """
    from uqflow.report.page import render  # Matplotlib is slow to import

    models = result.surrogates.models
    files = dict(zip(models, _model_files(models), strict=True))
    check_folder(out, models)
    summary = {
        "version": SUMMARY_VERSION,
        "uqflow": __version__,
        "solves": result.solves,
        "runs": len(result.table.x),
        "failed": result.failed,
        "stopped": result.stopped,
        "seed": int(result.surrogates.options.seed),
        "outputs": {
            name: result.summary(name) | {"surrogate": model.describe(), "model": files[name]}
            for name, model in models.items()
        },
    }
    columns = result.surrogates.options.inputs.written(result.table.columns())
    stale = _listed_models(out) - set(files.values())
    out.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".draft-", dir=out) as temporary:
        draft = Path(temporary)
        write_atomically(draft / SAMPLES, as_csv(columns))
        write_atomically(draft / SUMMARY, f"{json.dumps(summary, indent=2)}\n".encode())
        write_atomically(draft / PAGE, render(result, instructions).encode())
        for name, model in models.items():
            model.save(draft / files[name])
        # The summary goes first, as it is what marks the others as ours.
        for name in (SUMMARY, *files.values(), SAMPLES, PAGE):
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
    plain = (re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40] for name in outputs)
    return [f"model-{number}-{name}.npz" for number, name in enumerate(plain, start=1)]


def _is_ours(file: Path) -> bool:
    """Is it from an earlier report, or empty? Release 0.1 may have broken off before a summary."""
    if not file.is_file():
        return False
    if not file.stat().st_size:
        return True
    listed, has_store = _listed_models(file.parent), file.with_name(STORE).exists()
    if file.name == SUMMARY:
        return bool(listed)
    if file.name == PAGE:
        return _SIGNATURE in file.read_bytes()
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


def _listed_models(out: Path) -> set[str]:
    """The model files of a report that is already in `out`."""
    try:
        summary = json.loads((out / SUMMARY).read_bytes())
        names = {each["model"] for each in summary["outputs"].values()}
        return {name for name in names if re.fullmatch(r"model[\w-]*\.npz", name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()
