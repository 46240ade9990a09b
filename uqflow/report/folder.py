"""The files that a finished study leaves."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.analyses.moments.result import OutputResult, Result
from uqflow.files.tables import as_csv
from uqflow.version import __version__

SUMMARY_VERSION = 1


def write_folder(result: Result, out: Path, recipe: str) -> None:
    from uqflow.report.page import render  # Matplotlib is slow to import

    out.mkdir(parents=True, exist_ok=True)
    (out / "samples.csv").write_bytes(as_csv(result.table.columns()))
    outputs = {}
    for number, (name, output) in enumerate(result.outputs.items(), start=1):
        plain = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:40]
        file = "model.npz" if len(result.outputs) == 1 else f"model-{number}-{plain}.npz"
        output.model.save(out / file)
        outputs[name] = _summary(output, result) | {"model": file}
    for stale in earlier_models(out) - {each["model"] for each in outputs.values()}:
        (out / stale).unlink(missing_ok=True)
    summary = {
        "version": SUMMARY_VERSION,
        "uqflow": __version__,
        "solves": result.solves,
        "runs": len(result.table.x),
        "failed": result.failed,
        "stopped": result.stopped,
        "seed": int(result.questions.seed),
        "outputs": outputs,
    }
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    (out / "report.html").write_text(render(result, recipe), encoding="utf-8")


def earlier_models(out: Path) -> set[str]:
    """The model files of a report that is already in `out`."""
    try:
        summary = json.loads((out / "summary.json").read_bytes())
        names = {each["model"] for each in summary["outputs"].values()}
        return {name for name in names if re.fullmatch(r"model[\w-]*\.npz", name)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return set()


def _summary(output: OutputResult, result: Result) -> dict[str, Any]:
    check, sobol = output.validation, None
    if result.questions.inputs.independent:
        sobol = {order: output.sobol[order].to_dict("index") for order in ("first", "total")}
    return {
        "statistics": {row: values.to_dict() for row, values in output.statistics.iterrows()},
        "sobol": sobol,
        "validation": {
            "verdict": output.verdict.grade,
            "reasons": output.verdict.reasons,
            "q2": check.score if np.isfinite(check.score) else None,
            "coverage": check.coverage,
        },
        "surrogate": output.model.describe(),
    }
