"""The entry functions: one that runs a study for each question, and `analyse` for earlier runs."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from uqflow.analyses.answer import Answer, Spending
from uqflow.analyses.calibration.question import Calibration
from uqflow.analyses.calibration.result import CalibrationResult
from uqflow.analyses.fitting import AnalysisOptions
from uqflow.analyses.moments.question import Moments
from uqflow.analyses.moments.result import Result
from uqflow.analyses.moments.statistics import Statistics
from uqflow.analyses.moments.thresholds import Thresholds
from uqflow.analyses.optimisation.criteria import Stated
from uqflow.analyses.optimisation.question import Optimisation
from uqflow.analyses.optimisation.result import OptimisationResult
from uqflow.analyses.question import Question
from uqflow.analyses.reliability.criteria import Levels
from uqflow.analyses.reliability.question import Reliability
from uqflow.analyses.reliability.result import ReliabilityResult
from uqflow.arrays.labels import as_names
from uqflow.console.progress import showing_progress, stage
from uqflow.display.annotations import Annotations, Texts
from uqflow.errors import InputError
from uqflow.files.text import tables_in
from uqflow.inputs import Correlation
from uqflow.records.reading import read_runs, source_name
from uqflow.records.store import STORE
from uqflow.records.table import RunTable
from uqflow.report.folder import SAMPLES, check_folder, write_folder
from uqflow.runs.executors import worker_count
from uqflow.runs.simulator import Simulator
from uqflow.solvers.interface import SolverLike, as_solver
from uqflow.study.execution import execute
from uqflow.study.study import A, Study, chosen_question

if TYPE_CHECKING:
    import pandas as pd

_OF_STUDY = (  # the arguments that an entry function hands on as they are
    *("budget", "seed", "outputs", "design", "surrogate", "out", "jobs", "retries", "after"),
    *("asynchronous", "retry_failed", "accept_changes", "units", "descriptions"),
)


def propagate(
    solver: SolverLike,
    inputs: Mapping[str, Any] | pd.DataFrame,
    budget: float,
    seed: int = 0,
    *,
    correlation: Correlation = None,
    outputs: Sequence[str] | None = None,
    gradients: bool | Literal["finite-difference"] | None = None,
    check_gradient: bool = False,
    design: Literal["adaptive", "fixed"] = "adaptive",
    target: Mapping[str, str | float] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    thresholds: Thresholds = (),
    surrogate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    retries: int = 0,
    progress: bool | None = None,
    after: Any = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    accept_changes: bool = False,
    units: Texts = None,
    descriptions: Texts = None,
) -> Result:
    """Find the distribution of a simulator's outputs in at most `budget` solves.

    It chooses the points, runs the simulator, fits a surrogate, and takes the statistics from that.

    Args:
        solver: A function of x (d,) that returns a value or `(value, gradient)`, or an object with
            `solve(x, gradient)`, such as those in `uq.solvers`. A dict or a list is several
            outputs. An array or a `Field` in a dict is a curve or a field. x can also be read by
            name, as `x["load"]`, which gives a category as its text.
        inputs: Each input's name and distribution, in the order of x. Any SciPy distribution of one
            variable will do, or one from `uq.distributions`; a plain value is a constant. Or a data
            frame whose rows are a joint sample, such as measurements or a posterior.
        budget: The most solves to spend. A value is one, and an adjoint gradient one more. With
            `uq.solvers.Levels`, they are solves of the finest level.
        seed: The same seed gives the same points and the same result.
        correlation: Between the inputs' normal scores, as `{("a", "b"): 0.5}` or a matrix (d, d).
        outputs: The names of the outputs to analyse. By default all.
        gradients: Whether to ask for them. By default they are used if the solver gives them, and
            there are several inputs. "finite-difference" costs one more solve for each continuous
            input.
        check_gradient: First spend four solves to compare the gradient with differences.
        design: "adaptive" puts the later runs where the statistics need them. "fixed" spreads all
            runs evenly.
        target: Stop once these 90% intervals reach no further from their estimates, such as
            `{"std": "1%", "mean": 0.02}`. A number is in the statistic's own units.
        quantiles: The probabilities whose quantiles are wanted.
        thresholds: Values whose probability of being exceeded is wanted: a list, or lists by
            output. For that of falling below one, write it as "< 78".
        surrogate: Arguments for `uq.fit`, such as `{"bounds": (0, None)}`.
        out: A folder for the runs and the report. The same call then resumes.
        jobs: How many runs go at once on this machine; -1 for one per core. As many processes share
            the fits and analyses of many outputs.
        scheduler: A Dask address, cluster or client to run on instead.
        retries: How often a failed run is tried again. Each try costs.
        progress: Whether to show each stage. By default it shows on a terminal or in a notebook.
        after: Runs made earlier, as a table for `analyse` or as another study's result. They
            cost none of the budget.
        asynchronous: Give a free worker a new point at once, and not only when its whole batch has
            ended. The points then depend on the timing, so the study is not repeatable.
        retry_failed: Make the failed runs in `out` again. Their cost goes back into the budget.
        accept_changes: The solver has changed, but the results in `out` still hold.
        units: Of inputs and outputs, for the report and the plots, such as `{"load": "kN"}`.
        descriptions: Likewise, a few words on what each is.

    Returns:
        A `Result`: each output's statistics, the inputs that drive it, and a verdict.

    Raises:
        InputError: If an argument is wrong, or `out` holds the runs of another study.
        SolverError: If the first runs all fail, or the simulator cannot be reached.

    Examples:
        >>> inputs = {"load": stats.uniform(1, 2), "length": stats.norm(2, 0.1)}
        >>> result = uq.propagate(lambda x: x[0] * x[1], inputs, budget=8)
        >>> print(f"{result.statistics.loc['mean', 'estimate']:.1f} from {result.solves} solves")
        4.0 from 8 solves
    """
    return _answer(Moments(Statistics(quantiles, thresholds), target), "propagate", locals())


def reliability(
    solver: SolverLike,
    inputs: Mapping[str, Any] | pd.DataFrame,
    budget: float,
    seed: int = 0,
    *,
    below: Levels = None,
    above: Levels = None,
    system: Literal["any", "all"] = "any",
    count_failed_runs: bool = False,
    probability: float | None = None,
    tail: Literal["upper", "lower"] = "upper",
    target: str | float | None = None,
    correlation: Correlation = None,
    outputs: Sequence[str] | None = None,
    gradients: bool | Literal["finite-difference"] | None = None,
    check_gradient: bool = False,
    surrogate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    retries: int = 0,
    progress: bool | None = None,
    after: Any = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    accept_changes: bool = False,
    units: Texts = None,
    descriptions: Texts = None,
) -> ReliabilityResult:
    """Find the probability that a simulator's output passes a limit, down to 1e-9.

    It places the runs on the boundary of failure, and takes the probability from the surrogate.

    Args:
        solver: A function of x (d,) that returns a value or `(value, gradient)`, or an object with
            `solve(x, gradient)`, such as those in `uq.solvers`. A dict or a list is several
            outputs. An array or a `Field` in a dict is a curve or a field. x can also be read by
            name, as `x["load"]`, which gives a category as its text.
        inputs: Each input's name and distribution, in the order of x. Any SciPy distribution of one
            variable will do, or one from `uq.distributions`; a plain value is a constant. Or a data
            frame whose rows are a joint sample, such as measurements or a posterior.
        budget: The most solves to spend. A value is one, and an adjoint gradient one more.
        seed: The same seed gives the same points and the same result.
        below: Failure is an output below this: a number, or a dict by output.
        above: Likewise, above.
        system: With several limits, whether passing "any" is a failure, or only passing "all".
        count_failed_runs: Count a run that gives no value as a failure too.
        probability: In place of limits, find the level that is passed with this probability.
        tail: On which side that level lies: "upper" or "lower".
        target: Stop once the 90% interval reaches no further from the estimate, such as "10%". It
            is of the probability, or of the level if that is wanted.
        correlation: As for `propagate`.
        outputs: The outputs to keep with the runs. By default all or, if just one is named in the
            limits, that one. Only those with a limit get a model.
        gradients: As for `propagate`.
        check_gradient: As for `propagate`.
        surrogate: As for `propagate`.
        out: As for `propagate`.
        jobs: As for `propagate`.
        scheduler: As for `propagate`.
        retries: As for `propagate`.
        progress: As for `propagate`.
        after: As for `propagate`.
        asynchronous: As for `propagate`.
        retry_failed: As for `propagate`.
        accept_changes: As for `propagate`.
        units: As for `propagate`.
        descriptions: As for `propagate`.

    Returns:
        A `ReliabilityResult`: the probability with its interval, the most likely failure points,
        and a verdict.

    Raises:
        InputError: If an argument is wrong, or `out` holds the runs of another study.
        SolverError: If the first runs all fail, or the simulator cannot be reached.

    Examples:
        >>> inputs = {"strength": stats.norm(10, 0.6), "load": stats.norm(5, 0.8)}
        >>> result = uq.reliability(lambda x: x[0] - x[1], inputs, budget=10, below=0)
        >>> print(f"{result.index.estimate:.1f}")
        5.0
    """
    question = Reliability(
        below=below,
        above=above,
        system=system,
        count_failed_runs=count_failed_runs,
        probability=probability,
        tail=tail,
        target=target,
    )
    # One name also serves for a bare number. Several could be matched to a list in the wrong order.
    if outputs is None and len(named := question.criteria.outputs or ()) == 1:
        outputs = named
    return _answer(question, "reliability", locals())


def calibrate(
    solver: SolverLike,
    priors: Mapping[str, Any] | pd.DataFrame,
    observed: Any,
    noise: Any,
    budget: float,
    seed: int = 0,
    *,
    discrepancy: bool | Sequence[str] = False,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    correlation: Correlation = None,
    outputs: Sequence[str] | None = None,
    gradients: bool | Literal["finite-difference"] | None = None,
    check_gradient: bool = False,
    surrogate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    retries: int = 0,
    progress: bool | None = None,
    after: Any = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    accept_changes: bool = False,
    units: Texts = None,
    descriptions: Texts = None,
) -> CalibrationResult:
    """Learn a simulator's inputs from measurements of its outputs, in at most `budget` solves.

    It fits a surrogate to what was measured, and places the later runs where the posterior is. Too
    few runs give a wider posterior.

    Args:
        solver: As for `propagate`. It returns what was measured, and may return more by name.
        priors: What is known of each input beforehand, like the inputs of `propagate`. One that was
            set in each experiment is a `uq.Condition`, and has a column in `observed`.
        observed: The measurements, in the form of the solver's result: a number, a list, or a dict
            by output. A further first axis holds repeats, and NaN is one that is missing. A `Field`
            may have coordinates of its own. Or a data frame, or the path of a table, with a column
            for each output: a row is a repeat or, beside a field's coordinates, a place.
        noise: Of the measurements: one std, one for each, a covariance matrix, a percentage such as
            "2%", or a `uq.Noise` or just its form. None takes a table's columns "error(name)", and
            otherwise finds each output's noise and its form; "shared" estimates one std for all.
            Or a dict of these by output.
        budget: The most solves to spend. A value is one, and an adjoint gradient one more.
        seed: The same seed gives the same points and the same result.
        discrepancy: Allow the simulator to be wrong by an amount that is estimated too: for all
            measured outputs, or for those that are named. The posterior gets wider.
        decimal: The decimal mark of a table in which 1,234 could mean either.
        encoding: As for `analyse`.
        correlation: As for `propagate`.
        outputs: As for `propagate`.
        gradients: As for `propagate`.
        check_gradient: As for `propagate`.
        surrogate: As for `propagate`.
        out: As for `propagate`.
        jobs: As for `propagate`.
        scheduler: As for `propagate`.
        retries: As for `propagate`.
        progress: As for `propagate`.
        after: As for `propagate`.
        asynchronous: As for `propagate`.
        retry_failed: As for `propagate`.
        accept_changes: As for `propagate`.
        units: As for `propagate`.
        descriptions: As for `propagate`.

    Returns:
        A `CalibrationResult`: draws from the posterior, predictions, and a verdict.

    Raises:
        InputError: If an argument is wrong, or the measurements do not match the solver's outputs.
        SolverError: If the first runs all fail, or the simulator cannot be reached.

    Examples:
        >>> times, priors = np.array([1.0, 2.0, 4.0]), {"rate": stats.uniform(0, 2)}
        >>> result = uq.calibrate(
        ...     lambda x: np.exp(-x[0] * times), priors, [0.61, 0.37, 0.13], noise=0.01, budget=10
        ... )
        >>> print(f"{result.statistics.loc['rate', 'estimate']:.1f}")
        0.5
    """
    with tables_in(encoding):
        question = Calibration(observed, noise, discrepancy=discrepancy, decimal=decimal)
    return _answer(question, "calibrate", locals() | {"inputs": priors})


def optimise(
    solver: SolverLike,
    inputs: Mapping[str, Any],
    budget: float,
    seed: int = 0,
    *,
    minimise: Stated | None = None,
    maximise: Stated | None = None,
    subject_to: Stated | Sequence[Stated] = (),
    correlation: Correlation = None,
    outputs: Sequence[str] | None = None,
    gradients: bool | Literal["finite-difference"] | None = None,
    check_gradient: bool = False,
    surrogate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    retries: int = 0,
    progress: bool | None = None,
    after: Any = None,
    asynchronous: bool = False,
    retry_failed: bool = False,
    accept_changes: bool = False,
    units: Texts = None,
    descriptions: Texts = None,
) -> OptimisationResult:
    """Choose the best design, with all that is random allowed for, in at most `budget` solves.

    One surrogate of each output serves all designs. The design that is returned meets each
    constraint with the surrogate's error allowed for.

    Args:
        solver: As for `propagate`.
        inputs: As for `propagate`, with a `uq.DesignVariable` for each input that is to be chosen.
        budget: The most solves to spend. A value is one, and an adjoint gradient one more.
        seed: The same seed gives the same points and the same result.
        minimise: Arithmetic on design variables and statistics of outputs: `mean(y)`, `std(y)`,
            a quantile such as `q95(y)`, `worst_mean(y, 0.3)` and `P(y > 1 or z < 0)`. A bare output
            is its mean, and a name that is no identifier goes in backticks. Or a function of the
            design, which it can read by name.
        maximise: In place of `minimise`.
        subject_to: Comparisons of such arithmetic, such as "P(stress > 250) <= 1e-3". A function of
            the design must be at most zero.
        correlation: As for `propagate`.
        outputs: As for `propagate`.
        gradients: As for `propagate`.
        check_gradient: As for `propagate`.
        surrogate: As for `propagate`.
        out: As for `propagate`.
        jobs: As for `propagate`.
        scheduler: As for `propagate`.
        retries: As for `propagate`.
        progress: As for `propagate`.
        after: As for `propagate`.
        asynchronous: As for `propagate`.
        retry_failed: As for `propagate`.
        accept_changes: As for `propagate`.
        units: As for `propagate`.
        descriptions: As for `propagate`.

    Returns:
        An `OptimisationResult`: the design, its objective and constraints with intervals, and a
        verdict.

    Raises:
        InputError: If an argument is wrong, or an expression cannot be read.
        SolverError: If the first runs all fail, or the simulator cannot be reached.

    Examples:
        >>> inputs = {"gap": uq.DesignVariable(0, 2, tolerance=stats.norm(0, 0.1))}
        >>> leak = lambda x: {"loss": (x["gap"] - 1.2) ** 2}
        >>> uq.optimise(leak, inputs, budget=8, minimise="mean(loss)").design.round(1).to_dict()
        {'gap': 1.2}
    """
    question = Optimisation(minimise=minimise, maximise=maximise, subject_to=subject_to)
    # One name also serves for a bare number. Several could be matched to a list in the wrong order.
    named = question.outputs_in(question.inputs_of(inputs, correlation))
    outputs = named if outputs is None and len(named) == 1 else outputs
    return _answer(question, "optimise", locals())


def _answer(question: Question[A], caller: str, given: Mapping[str, Any]) -> A:
    """Run the study of a question. `given` has the arguments that every entry function takes."""
    inputs = question.inputs_of(given["inputs"], given["correlation"])
    solver = as_solver(given["solver"])
    simulator = Simulator(solver, inputs, given["gradients"], given["check_gradient"])
    arguments = {name: given[name] for name in _OF_STUDY if name in given}
    arguments |= {"question": question, "simulator": simulator, "gradients": simulator.gradients}
    with showing_progress(given["progress"]), Study[A](inputs, **arguments) as study:
        execute(study, simulator, given["scheduler"])
        result = study.estimate()
        if study.out:
            write_folder(result, study.out, f"Call uq.{caller} again with the same arguments.")
    result.warn(depth=2)
    return result


def analyse(
    frame: Any,
    inputs: Mapping[str, Any] | pd.DataFrame,
    outputs: Sequence[str] | None = None,
    *,
    fields: Mapping[str, Any] | None = None,
    seed: int = 0,
    correlation: Correlation = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    thresholds: Thresholds = (),
    surrogate: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: Literal[".", ","] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    units: Texts = None,
    descriptions: Texts = None,
    question: Question[A] | None = None,
    encoding: str | None = None,
) -> A:
    """Find the distribution of a simulator's outputs from runs that are already made.

    Args:
        frame: A data frame, or the path of a table, with a row per run. It has a column for each
            input and output, and may have gradients such as "d(lift)/d(angle)". A column
            "level" may number levels of fidelity from 0, the cheapest; the answer is the finest's.
            Or the result of a study, for its runs.
        inputs: Each input's name and distribution. The runs need not be drawn from these, but
            should cover them. Or a data frame whose rows are a joint sample.
        outputs: The columns to analyse. By default all other columns of numbers or arrays. A name
            such as "p" that has the columns "p[0.25]", "p[0.5]" or "p_0", "p_1" is one field.
        fields: More outputs, by name. Each is an array (n, m) with a row for each run, a `Field` of
            such an array and its coordinates, or the path of an .npy or .npz file.
        seed: The same seed gives the same result.
        correlation: Between the inputs' normal scores, as `{("a", "b"): 0.5}` or a matrix (d, d).
        quantiles: The probabilities whose quantiles are wanted.
        thresholds: Values whose probability of being exceeded is wanted: a list, or lists by
            output. For that of falling below one, write it as "< 78".
        surrogate: Arguments for `uq.fit`, such as `{"bounds": (0, None)}`.
        columns: For any of our names, the name that the table uses.
        decimal: The decimal mark of a table in which 1,234 could mean either.
        out: A folder for the report.
        jobs: How many processes may share the work on many outputs; -1 for one per core. The
            numbers are the same for any.
        units: Of inputs and outputs, for the report and the plots, such as `{"load": "kN"}`.
        descriptions: Likewise, a few words on what each is.
        question: What to find out, in place of `quantiles` and `thresholds`: a `uq.Reliability`, a
            `uq.Calibration` or a `uq.Optimisation`.
        encoding: The code page of a table that is neither UTF nor Western, such as "cp1251".

    Returns:
        A `Result`, as from `propagate`, or the result of the `question`.

    Raises:
        InputError: If the table lacks a column, or a cell cannot be read.

    Examples:
        >>> runs = pd.DataFrame({"speed": [0, 1, 2, 3, 4, 5, 6], "drag": [0, 1, 4, 9, 16, 25, 36]})
        >>> result = uq.analyse(runs, {"speed": stats.uniform(0, 6)})
        >>> print(f"{result.statistics.loc['mean', 'estimate']:.0f}")
        12
    """
    asked, names = chosen_question(question, quantiles, thresholds), as_names(outputs)
    joint, notes = asked.inputs_of(inputs, correlation), Annotations(units, descriptions)
    options = AnalysisOptions(joint, seed, surrogate or {}, worker_count(jobs), notes)
    folder = None if out is None else Path(out)
    if isinstance(frame, Answer):
        if fields or columns or decimal:
            raise InputError("fields, columns and decimal are for a table, and not for a result")
        table, source = frame.runs_for(options.inputs, names), "an earlier study"
    else:
        with tables_in(encoding):
            more: dict[str, Any] = {"joint": joint, "fields": fields}
            table, source = read_runs(frame, joint.names, names, columns, decimal, **more), frame
    table = table if names else table.without_empty_outputs()
    result = answer_from(table, source, asked, options, folder)
    if folder:
        write_folder(result, folder, "Call uq.analyse again with the same arguments.")
    result.warn()
    return result


def answer_from(
    table: RunTable,
    source: Any,
    question: Question[A],
    options: AnalysisOptions,
    out: Path | None,
) -> A:
    """The answer that the `table` read from `source` gives. `out` must suit its report."""
    question.check_runs(table, options.inputs)
    if not len(table.x):
        raise InputError(f"{source_name(source)} has no run of the finest level; it needs some")
    if out:
        is_path = isinstance(source, str | os.PathLike)
        if is_path and (out / SAMPLES).resolve() == Path(source).resolve():
            raise InputError(f"the report's samples.csv would replace {source}; use another folder")
        if (out / STORE).exists():
            raise InputError(
                f"{out} holds a study's own runs, whose report this would replace; use another "
                "folder"
            )
        check_folder(out, table.names, question.files)
    surrogates = question.fit(*options.reduced(table))
    with stage("estimating"):
        answer = question.estimate(surrogates)
    return answer.with_spending(Spending.on(table, f"the runs come from {source_name(source)}"))
