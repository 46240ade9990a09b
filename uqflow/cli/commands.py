"""The `uqflow` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import shlex
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqflow.cli.writing import is_extended, is_prediction, write_table
from uqflow.console.progress import showing_progress
from uqflow.console.terminal import exit_code, interrupt_on_signals, print_table
from uqflow.errors import InputError, SolverError, listing, require_count
from uqflow.version import __version__

if TYPE_CHECKING:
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
        summary = command.__doc__ or ""
        escaped = summary.replace("%", "%%")
        sub = commands.add_parser(command.__name__, help=escaped, description=summary)
        sub.set_defaults(command=command)
        return sub

    def path(metavar: str, help: str) -> dict[str, Any]:
        return {"type": Path, "metavar": metavar, "help": help}

    def flag(help: str) -> dict[str, Any]:
        return {"action": "store_true", "help": help}

    study = path("STUDY.toml", "the study file")
    table = path("FILE.csv", "where to write the table; by default it is printed")
    after = path("SAMPLES.csv", "a table of runs made earlier; they cost none of the budget")
    budget: dict[str, Any] = {"type": float, "help": "solves, instead of the study file's"}
    decimal: dict[str, Any] = {
        "choices": [".", ","],
        "metavar": "MARK",
        "help": "the decimal mark, . or , of a table in which 1,234 could mean either",
    }

    field: dict[str, Any] = {
        "type": _named_file,
        "action": "append",
        "default": [],
        "metavar": "NAME=FILE",
        "help": "an output's .npy or .npz file, with a row for each run of the table",
    }

    new = path("STUDY.toml", "the file to write; by default study.toml")
    add(init).add_argument("study", **new, nargs="?", default=Path("study.toml"))

    sub = add(run)
    sub.add_argument("study", **study)
    sub.add_argument(
        "--out", **path("DIR", "the folder for runs and report; required, except for a dry run")
    )
    sub.set_defaults(usage_error=sub.error)
    sub.add_argument("--budget", **budget)
    sub.add_argument("--jobs", type=int, help="runs at once; -1 for one per core")
    sub.add_argument(
        "--target",
        action="append",
        metavar="STATISTIC=1%",
        help="stop at this accuracy; give it once for each statistic",
    )
    sub.add_argument("--after", **after)
    sub.add_argument("--field", **field)
    sub.add_argument("--decimal", **decimal)
    sub.add_argument("--asynchronous", **flag("keep every worker busy; not repeatable"))
    sub.add_argument("--retry-failed", **flag("make the failed runs again, and refund their cost"))
    sub.add_argument("--accept-changes", **flag("keep the stored runs of a changed solver"))
    sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    only = sub.add_mutually_exclusive_group()
    only.add_argument("--job-script", **flag("only print the batch job"))
    only.add_argument("--dry-run", **flag("only make one run, and explain it; nothing is stored"))

    add(status).add_argument("folder", **path("DIR", "the folder that was given as --out"))

    sub = add(design)
    sub.add_argument("study", **study)
    sub.add_argument("--out", **table)
    size = sub.add_mutually_exclusive_group()
    size.add_argument("--budget", **budget)
    size.add_argument("--count", type=int, metavar="N", help="points, instead of a budget")
    sub.add_argument("--after", **after)
    sub.add_argument("--field", **field)
    sub.add_argument("--decimal", **decimal)

    sub = add(analyse)
    sub.add_argument("study", **study)
    sub.add_argument("samples", **path("SAMPLES.csv", "a row for each run: its inputs and outputs"))
    sub.add_argument("--out", **path("DIR", "the folder for the report"), required=True)
    sub.add_argument("--field", **field)
    sub.add_argument("--decimal", **decimal)
    sub.add_argument("--jobs", type=int, help="processes for many outputs; -1 for one per core")

    sub = add(given)
    sub.add_argument("study", **study)
    sub.add_argument("folder", **path("DIR", "the folder of the study's report"))
    sub.add_argument(
        "changes",
        type=_named_text,
        nargs="+",
        metavar="NAME=VALUE",
        help="a number, a category, or in braces a table as in [inputs]",
    )
    sub.add_argument("--out", **path("DIR", "another folder, for a report of this answer"))

    sub = add(predict)
    sub.add_argument(
        "model", **path("MODEL", "a model file, or the folder of a study that has one")
    )
    sub.add_argument("points", **path("POINTS.csv", "a table with a column for each input"))
    sub.add_argument("--out", **table)
    sub.add_argument("--decimal", **decimal)
    sub.add_argument("--encoding", help="the table's code page, if it is neither UTF nor Western")

    add(check).add_argument("study", **study)
    return parser


def _named_text(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"{text!r} should be like load=900")
    return name.strip(), value.strip()


def _named_file(text: str) -> tuple[str, Path]:
    name, _, file = text.partition("=")
    if not (name and file):
        raise argparse.ArgumentTypeError(f"{text!r} should be like pressure=pressure.npy")
    return name.strip(), Path(file).expanduser()


def init(args: argparse.Namespace) -> None:
    """Write a commented study file to start from. It never replaces a file."""
    from importlib.resources import files

    from uqflow.files.atomic import write_atomically

    path = args.study
    if path.is_dir():
        raise InputError(f"{path} is a folder; name the file, such as {path / 'study.toml'}")
    word = shlex.quote(str(path))
    text = files("uqflow.cli").joinpath("starter.toml").read_text("utf-8")
    content = text.replace("STUDY.toml", word if word.isprintable() else "STUDY.toml").encode()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(f"{path} exists; give another name: uqflow init NAME.toml") from None
    write_atomically(path, content)
    print(f"wrote {path}. Change the places marked EDIT, or try it as it is:")
    print(f"  uqflow run {word} --out results")


def run(args: argparse.Namespace) -> None:
    """Design, solve, fit, analyse and report. Run it again to resume."""
    if args.out is None and not args.dry_run:
        args.usage_error("the following arguments are required: --out")
    from uqflow.cli.answers import print_result
    from uqflow.cli.dry_run import dry_run
    from uqflow.cli.study_file import StudyFile
    from uqflow.report.folder import write_folder
    from uqflow.runs.executors import worker_count
    from uqflow.study.execution import execute

    # A Python solver may change directory, even as it is imported.
    out, after = (path and path.absolute() for path in (args.out, args.after))
    fields = {name: path.absolute() for name, path in args.field}
    file = StudyFile(args.study)
    simulator, scheduler = file.simulator(), args.scheduler
    budget = file.budget if args.budget is None else args.budget
    arguments = {
        "after": file.earlier_runs(after, args.decimal, fields, simulator.names),
        "out": out,
    }
    arguments |= {"retry_failed": args.retry_failed, "accept_changes": args.accept_changes}
    if args.target:
        pairs = (text.partition("=") for text in args.target)
        arguments["target"] = {name.strip(): accuracy for name, _, accuracy in pairs}
    if args.jobs is not None:
        arguments["jobs"] = worker_count(args.jobs)
    if args.asynchronous:
        arguments["asynchronous"] = True
    cluster = None if scheduler else file.batch_cluster(out or Path())
    if cluster and args.out is None:
        raise InputError("a dry run in a batch job needs --out, a folder that the nodes can reach")
    if args.job_script:
        if not cluster:
            raise InputError(f"--job-script needs a [cluster] in {args.study}, and no --scheduler")
        print(cluster.job_script())
        return
    if cluster:
        scheduler, arguments["jobs"] = cluster, cluster.workers
    arguments |= {"simulator": simulator, "gradients": simulator.gradients}
    if args.dry_run:
        with file.study(budget, **arguments | {"out": None}) as study:
            dry_run(study, simulator, scheduler, out)
        return
    with file.study(budget, **arguments) as study:
        with showing_progress(True):
            execute(study, simulator, scheduler)
        write_folder(result := study.estimate(), out, _instructions(args, file))
    print_result(result, args.out)


def status(args: argparse.Namespace) -> None:
    """Show how far a running or stopped study has come, without disturbing it."""
    from uqflow.cli.status import print_status

    print_status(args.folder)


def design(args: argparse.Namespace) -> None:
    """Write the points to run, for people who run their simulator themselves."""
    from uqflow.cli.study_file import StudyFile
    from uqflow.inputs.joint import refuse_fields
    from uqflow.limits import require_few_runs
    from uqflow.solvers.interface import run_cost

    file, count = StudyFile(args.study), args.count
    refuse_fields(file.inputs, "a table of points; use `uqflow run`, or ask and tell")
    if file.levels:
        _design_levels(args, file)
        return
    if count is None:
        budget, cost = file.budget if args.budget is None else args.budget, file.run_costs[0]
        if not cost <= budget < float("inf"):
            raise InputError(f"a budget of {budget:g} cannot pay for a run, which costs {cost:g}")
        count = int(budget // cost)
    require_count("--count", count)
    require_few_runs(count)
    if earlier := file.earlier_runs(args.after, args.decimal, dict(args.field)):
        gradients = bool(earlier.has_gradient.any())
        budget = max(count * run_cost(gradients), 2)
        with file.study(budget, after=earlier, gradients=gradients, asynchronous=True) as study:
            points = [run.x for run in study.ask(count)]
        if not points:
            print("the runs so far reach the target, so no more are needed", file=sys.stderr)
            return
    else:
        points = list(file.question().first_points(file.inputs, count, file.settings.seed))
    columns = dict(zip(file.inputs.names, zip(*points, strict=True), strict=True))
    write_table(args.out, file.inputs.written(columns), may_replace=is_extended)


def _design_levels(args: argparse.Namespace, file: "StudyFile") -> None:
    """The study chooses how many runs each level gets."""
    from uqflow.limits import MOST_SAMPLES, require_few_runs
    from uqflow.records.table import level_column

    if not file.costs:
        raise InputError(f"{file.path}: to share out the runs, each of the [[levels]] needs a cost")
    if args.count is None:
        if "finite-difference" in file.gradients:  # a study that is told its runs has only adjoints
            raise InputError("with levels and finite differences, give --count for the budget")
        budget = file.budget if args.budget is None else args.budget
    else:
        require_count("--count", args.count)
        require_few_runs(args.count)
        budget = max(args.count * file.run_costs[-1], 2)
    earlier = file.earlier_runs(args.after, args.decimal, dict(args.field))
    gradients = [bool(each) for each in file.gradients]
    with file.study(budget, after=earlier, gradients=gradients, asynchronous=True) as study:
        runs = study.ask(args.count or MOST_SAMPLES)
    if not runs:
        print("the runs so far reach the target, so no more are needed", file=sys.stderr)
        return
    columns = dict(zip(file.inputs.names, zip(*(run.x for run in runs), strict=True), strict=True))
    column = level_column([*file.inputs.names, *(file.settings.outputs or ())])
    levels = {column: [file.levels[run.level] for run in runs]}
    write_table(args.out, file.inputs.written(columns) | levels, may_replace=is_extended)


def analyse(args: argparse.Namespace) -> None:
    """Make a report from a table of finished runs."""
    from uqflow.cli.answers import print_result
    from uqflow.cli.study_file import StudyFile
    from uqflow.report.folder import write_folder
    from uqflow.runs.executors import worker_count
    from uqflow.workflow import answer_from

    file = StudyFile(args.study)
    jobs = worker_count(file.settings.jobs if args.jobs is None else args.jobs)
    options = replace(file.options, jobs=jobs)
    table, question = file.runs(args.samples, args.decimal, dict(args.field)), file.question()
    result = answer_from(table, args.samples, question, options, args.out)
    spending = result.spending
    if file.levels:
        spending = replace(spending, level_names=file.levels, level_costs=file.costs)
    if file.costs:
        parts = zip(file.costs, table.levels, strict=True)
        spent = tuple(cost * level.solves for cost, level in parts)
        spending = replace(spending, level_spending=spent, solves=round(sum(spent), 10))
    result = result.with_spending(spending)
    write_folder(result, args.out, _instructions(args, file))
    print_result(result, args.out)


def given(args: argparse.Namespace) -> None:
    """Answer again for other values or distributions of some inputs, with no solve."""
    from uqflow.cli.answers import print_result
    from uqflow.cli.study_file import StudyFile
    from uqflow.cli.what_if import answer_given
    from uqflow.report.folder import write_folder

    file = StudyFile(args.study)
    result = answer_given(file, args.folder, dict(args.changes), args.out)
    if args.out:
        write_folder(result, args.out, _instructions(args, file))
    print_result(result, args.out)


def predict(args: argparse.Namespace) -> None:
    """Evaluate a saved surrogate, with its standard deviation, at a table of points."""
    from uqflow.cli.predictions import predictions
    from uqflow.files.text import tables_in
    from uqflow.surrogates.loading import load

    if not args.model.exists() and (others := sorted(args.model.parent.glob("*.npz"))):
        raise InputError(f"there is no {args.model}, but {listing(map(str, others))}")
    model = load(args.model)
    if args.out and args.out.resolve() in (args.points.resolve(), args.model.resolve()):
        raise InputError(f"--out would replace {args.out}, which this command reads")
    with tables_in(args.encoding):
        columns = predictions(model, args.points, args.decimal)
    write_table(args.out, columns, may_replace=is_prediction)


def check(args: argparse.Namespace) -> None:
    """Compare the solver's gradient with central differences. Fails if they are over 5% apart."""
    from uqflow.cli.study_file import StudyFile
    from uqflow.runs.gradient_check import NoGradientError, check_gradient
    from uqflow.runs.simulator import Simulator

    file = StudyFile(args.study)
    simulator, worst = Simulator(file.solver(), file.inputs), {}
    is_alone = len(simulator.levels) == 1
    for name, level in zip(simulator.names, simulator.levels, strict=True):
        if not level.may_differentiate:
            continue
        place = "" if is_alone else f" at level {name}"
        try:
            table = check_gradient(level.given, file.inputs)
        except SolverError as error:
            if is_alone:
                raise
            if level.gradients or not isinstance(error, NoGradientError):
                raise SolverError(f"level {name}: {error}") from None
            continue
        if table.index.nlevels > 1:
            table.index = [f"{name} (of {output})" for output, name in table.index]
        print_table(f"Gradient check{place}", ["input", *table.columns], table.itertuples())
        worst[place] = table["mismatch"].max(), table["mismatch"].idxmax()
    if not worst:
        raise SolverError("no level gives a gradient to check")
    for place, (mismatch, where) in worst.items():
        if mismatch > _MOST_MISMATCH:
            raise SolverError(f"the gradient is off by {mismatch:.0%} in {where}{place}")


def _instructions(args: argparse.Namespace, file: "StudyFile") -> str:
    """What the report shows of how to repeat the study."""
    return f"{args.typed}\n\n# {file.path.name}\n{file.text}"
