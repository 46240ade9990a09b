"""The files that a finished study leaves."""

import json
import re
from pathlib import Path

from uqflow.analyses.question import Answer
from uqflow.errors import InputError
from uqflow.files.tables import as_csv
from uqflow.runs.store import STORE
from uqflow.version import __version__

SUMMARY_VERSION = 1


def claim_folder(out: Path, *, trust_store: bool = True) -> None:
    """Make the folder, unless the report would replace a samples.csv of the user's in it.

    With `trust_store`, one beside a run store is ours, from a report that broke off.
    """
    is_ours = (trust_store and (out / STORE).exists()) or earlier_models(out)
    if (out / "samples.csv").exists() and not is_ours:
        raise InputError(
            f"the report would replace {out / 'samples.csv'}; move it, or use another folder"
        )
    out.mkdir(parents=True, exist_ok=True)


def write_folder(result: Answer, out: Path, instructions: str) -> None:
    """The table of runs, the models, the summary and the page."""
    from uqflow.report.page import render  # Matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    (out / "samples.csv").write_bytes(as_csv(result.table.columns()))
    outputs, models = {}, result.surrogates.models
    for number, (name, model) in enumerate(models.items(), start=1):
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
        file = "model.npz" if len(models) == 1 else f"model-{number}-{plain}.npz"
        model.save(out / file)
        outputs[name] = result.summary(name) | {"surrogate": model.describe(), "model": file}
    for stale in earlier_models(out) - {each["model"] for each in outputs.values()}:
        (out / stale).unlink(missing_ok=True)
    summary = {
        "version": SUMMARY_VERSION,
        "uqflow": __version__,
        "solves": result.solves,
        "runs": len(result.table.x),
        "failed": result.failed,
        "stopped": result.stopped,
        "seed": int(result.surrogates.options.seed),
        "outputs": outputs,
    }
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    (out / "report.html").write_text(render(result, instructions), encoding="utf-8")


def earlier_models(out: Path) -> set[str]:
    """The model files of a report that is already in `out`."""
    try:
        summary = json.loads((out / "summary.json").read_bytes())
        names = {each["model"] for each in summary["outputs"].values()}
        return {name for name in names if re.fullmatch(r"model[\w-]*\.npz", name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()
