"""The `uqflow` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqflow.errors import InputError, SolverError
from uqflow.terminal import exit_code, interrupt_on_signals, print_table
from uqflow.version import __version__

if TYPE_CHECKING:
    from uqflow.analyses.moments.result import Result
    from uqflow.cli.study_file import StudyFile

_MOST_MISMATCH = 0.05  # that `uqflow check` lets pass


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        interrupt_on_signals()
    args = _parser().parse_args(words)
    args.typed = shlex.join(["uqflow", *words])
    return exit_code(lambda: args.command(args))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "uqflow", description="Uncertainty quantification of simulators."
    )
    parser.add_argument("--version", action="version", version=f"uqflow {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        summary = command.__doc__
        sub = commands.add_parser(command.__name__, help=summary, description=summary)
        sub.set_defaults(command=command)
        return sub

    study: dict[str, Any] = {"type": Path, "metavar": "STUDY.toml"}
    folder: dict[str, Any] = {"type": Path, "required": True, "metavar": "DIR"}
    table: dict[str, Any] = {"type": Path, "metavar": "FILE.csv", "help": "default: print it"}
    budget: dict[str, Any] = {"type": float, "help": "solves, instead of the study file's"}
    decimal: dict[str, Any] = {"choices": [".", ","], "help": "the table's decimal mark"}

    sub = add(run)
    sub.add_argument("study", **study)
    sub.add_argument("--out", **folder)
    sub.add_argument("--budget", **budget)
    sub.add_argument("--jobs", type=int, help="runs at once; -1 for one per core")
    sub.add_argument(
        "--target", action="append", metavar="STATISTIC=1%", help="stop at this accuracy"
    )
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    sub.add_argument("--job-script", action="store_true", help="only print the batch job")

    sub = add(design)
    sub.add_argument("study", **study)
    sub.add_argument("--out", **table)
    sub.add_argument("--budget", **budget)

    sub = add(analyse)
    sub.add_argument("study", **study)
    sub.add_argument("samples", type=Path, metavar="SAMPLES.csv")
    sub.add_argument("--out", **folder)
    sub.add_argument("--decimal", **decimal)

    sub = add(predict)
    sub.add_argument("model", type=Path, metavar="MODEL")
    sub.add_argument("points", type=Path, metavar="POINTS.csv")
    sub.add_argument("--out", **table)
    sub.add_argument("--decimal", **decimal)

    add(check).add_argument("study", **study)
    return parser


def run(args: argparse.Namespace) -> None:
    """Design, solve, fit, analyse and report. Run it again to resume."""
    from uqflow.cli.study_file import StudyFile
    from uqflow.runs.executors import batch_cluster

    file = StudyFile(args.study)
    study = file.study(args.budget, _recipe(args, file))
    if args.target:
        pairs = (text.partition("=") for text in args.target)
        study = replace(study, target={name.strip(): accuracy for name, _, accuracy in pairs})
    jobs = file.settings.jobs if args.jobs is None else args.jobs
    scheduler = args.scheduler
    with ExitStack() as stack:
        if (cluster := file.cluster) and not scheduler:
            scheduler = stack.enter_context(batch_cluster(cluster.kind, cluster.model_extra or {}))
            if args.job_script:
                print(scheduler.job_script())
                return
            jobs = cluster.workers
            scheduler.adapt(minimum=0, maximum=jobs)
        elif args.job_script:
            raise InputError(f"--job-script needs a [cluster] in {args.study}, and no --scheduler")
        _show(study.run(args.out, jobs, scheduler, progress=True), args.out)


def design(args: argparse.Namespace) -> None:
    """Write the points to run, for people who run their simulator themselves."""
    from uqflow.cli.study_file import StudyFile
    from uqflow.workflow import fixed_design

    file = StudyFile(args.study)
    cost = file.run_cost
    budget = file.budget if args.budget is None else args.budget
    if not cost <= budget < float("inf"):
        raise InputError(f"a budget of {budget:g} cannot pay for a run, which costs {cost}")
    points = fixed_design(file.inputs, int(budget // cost), file.settings.seed)
    _write(args.out, dict(zip(file.inputs.names, points.T, strict=True)), keep=True)


def analyse(args: argparse.Namespace) -> None:
    """Make the same report from a table of finished runs."""
    from uqflow import workflow
    from uqflow.cli.study_file import StudyFile
    from uqflow.runs.table import read_runs

    file = StudyFile(args.study)
    if (args.out / "samples.csv").resolve() == args.samples.resolve():
        raise InputError(
            f"the report's samples.csv would replace {args.samples}; use another --out"
        )
    table = read_runs(args.samples, file.inputs.names, file.outputs, file.columns, args.decimal)
    recipe = _recipe(args, file)
    result = workflow.analyse(table, file.questions, args.out, args.samples.name, recipe)
    _show(result, args.out)


def predict(args: argparse.Namespace) -> None:
    """Evaluate a saved surrogate, with its standard deviation, at a table of points."""
    from uqflow.files.tables import read_table
    from uqflow.surrogates.model import load

    model = load(args.model)
    if args.out and args.out.resolve() in (args.points.resolve(), args.model.resolve()):
        raise InputError(f"--out would replace {args.out}, which this command reads")
    names = model.input_names or [f"x{i + 1}" for i in range(len(model.correlation_range))]
    table = read_table(args.points, names, decimal=args.decimal, by_position=not model.input_names)
    x, output = table.complete(names), model.output_name
    results = {output: model.predict(x), f"std({output})": model.predict_std(x)}
    _write(args.out, dict(zip(names, x.T, strict=True)) | results, keep=False)


def check(args: argparse.Namespace) -> None:
    """Compare the solver's gradient with central differences, input by input."""
    from uqflow.cli.study_file import StudyFile
    from uqflow.runs.gradient_check import check_gradient

    file = StudyFile(args.study)
    table = check_gradient(file.solver(), file.inputs)
    if table.index.nlevels > 1:
        table.index = [f"{name} (of {output})" for output, name in table.index]
    print_table("Gradient check", ["input", *table.columns], table.itertuples())
    if (worst := table["mismatch"].max()) > _MOST_MISMATCH:
        raise SolverError(f"the gradient is off by {worst:.0%} in {table['mismatch'].idxmax()}")


def _recipe(args: argparse.Namespace, file: "StudyFile") -> str:
    """What the report shows of how to repeat the study."""
    return f"{args.typed}\n\n# {file.path.name}\n{file.text}"


def _write(path: Path | None, columns: dict[str, Any], *, keep: bool) -> None:
    """With `keep`, an existing file is only ever extended: people type their results into it."""
    from uqflow.files.tables import as_csv

    content = as_csv(columns)
    if path is None:
        print(content.decode("utf-8-sig"), end="")
        return
    if path.suffix.casefold() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"the table is written as CSV, so name it {path.with_suffix('.csv')}")
    if keep and path.is_file() and not content.startswith(path.read_bytes()):
        raise InputError(f"{path} exists and holds something else; remove it or use another --out")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    print(f"wrote {path}")


def _show(result: "Result", out: Path) -> None:
    for name, output in result.outputs.items():
        print_table(name, ["", "estimate", "90% from", "to"], output.statistics.itertuples())
        print(f"{output.verdict}\n")
    print(f"{result.tally}; {result.stopped}")
    print(f"report: {out / 'report.html'}")
