"""What a study file may say. The keys of [solver] stand beside each kind of solver.

The text under each key is its entry in the manual: see docs/reference/generate.py.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, create_model

from uqflow.analyses.questions import QUESTIONS
from uqflow.errors import InputError
from uqflow.files.text import read_text
from uqflow.files.toml import OneOrMore, Section, checked, parse_toml

VERSION = 1
_MOST_BYTES = 4 * 2**20


def _as_table(given: Any) -> Any:
    return {"value": given} if isinstance(given, str | int | float) else given


class File(Section):
    """The tables of a study file, but for that of its question."""

    version: int = VERSION
    """Of the file's format. It goes at the top, before any table."""
    study: dict[str, Any]
    """What to find out, and at what cost."""
    inputs: dict[str, Annotated[dict[str, Any], BeforeValidator(_as_table)]] = Field(min_length=1)
    """The inputs: each is a table, or the plain value of a constant."""
    outputs: dict[str, dict[str, Any]] = {}
    """Units and descriptions of the outputs."""
    correlations: list[dict[str, Any]] = []
    """Inputs that vary together."""
    groups: dict[str, list[str]] = {}
    """Groups of inputs, whose shares of the variance the report shows: `shape = ["span", "chord"]`.
    """
    solver: dict[str, Any] | None = None
    """The simulator. `uqflow run` and `uqflow check` need it."""
    levels: list[dict[str, Any]] | None = None
    """Levels of fidelity, cheapest first: the solver with different settings, such as a mesh."""
    surrogate: dict[str, Any] = {}
    """Settings for the model that is fitted to the runs."""
    columns: dict[str, str] = {}
    """For a table of runs: each of our names, with the name that the table uses."""
    cluster: dict[str, Any] | None = None
    """Batch jobs of Slurm or PBS, in which to make the runs."""


class Settings(Section):
    budget: Annotated[float, Field(ge=2, allow_inf_nan=False)] | None = None
    """The most solves to spend. A value is one, and an adjoint gradient one more. `uqflow run`
    needs it, here or as `--budget`."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same points and the same result."""
    outputs: OneOrMore[str] | None = None
    """The names of the results to analyse. Programs and tables of runs need it. Otherwise all are
    analysed."""
    quantiles: OneOrMore[Annotated[float, Field(gt=0, lt=1)]] = [0.05, 0.5, 0.95]
    """The probabilities whose quantiles are wanted."""
    thresholds: dict[str, Any] = {}
    """By output, values whose probability of being exceeded is wanted: `{ stress = 250 }`. For
    that of falling below one, write `{ frequency = "< 78" }`. Several go in a list."""
    design: Literal["adaptive", "fixed"] = "adaptive"
    """"adaptive" puts the later runs where the statistics need them. "fixed" spreads all runs
    evenly."""
    target: dict[str, str | float] = {}
    """Stop once these 90% intervals reach no further from their estimates: `{ std = "1%", mean =
    0.02 }`. A number is in the statistic's own units."""
    jobs: int = 1
    """How many runs go at once on this machine; -1 for one per core. As many processes share the
    fits and analyses of many outputs."""
    asynchronous: bool = False
    """Give a free worker a new point at once. The study is then not repeatable."""
    after: str | None = None
    """A table of runs made earlier. They cost none of the budget."""
    encoding: str | None = None
    """The code page of tables that are neither UTF nor Western, such as `"cp1251"`."""
    joint_sample: str | None = None
    """A table whose rows are equally likely values of all the inputs together, such as measurements
    or a posterior. Each input is then its column of that name, and has no `distribution`. One
    that is text lists its categories in order, as `values`."""


class Level(Section):
    """Its own keys. All others are those of [solver]."""

    model_config = ConfigDict(extra="allow")
    name: str | None = None
    """For the report, and for the `level` column of tables. By default its number, from 0."""
    cost: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """Of one solve, in any unit. Give it for every level or for none: then it is measured from run
    times, and the study is not repeatable."""
    lacks: OneOrMore[str] = []
    """The outputs that a cheaper level's program does not give, so that they are not looked for."""


class Annotation(Section):
    """What any input or output may have, for the reader of the report."""

    unit: str = ""
    """Shown in the report. No number is converted."""
    description: str = ""
    """A few words on what it is, for the report."""


class Bounds(Section):
    """The arguments of `Estimate`, whose values `fit` checks."""

    lower: Any = None
    """The least value: a number or, for ranges, one for each input."""
    upper: Any = None
    """Likewise, the greatest."""
    scale: Any = None
    """For an error, its pattern. One factor times this is estimated, within the bounds."""


class CorrelatedPair(Section):
    inputs: list[str] = Field(min_length=2, max_length=2)
    """The names of two inputs."""
    value: float
    """The correlation of their normal scores, between -1 and 1."""


class Constant(Section):
    value: int | float | str
    """Of an input that does not vary: a number, or a text."""


class ConditionInput(Section):
    kind: str
    """`"condition"`: set in each experiment of a calibration, and a column of its measurements."""
    lower: float | None = None
    """The least value at which to run and to predict. By default the least that was tested."""
    upper: float | None = None
    """Likewise, the greatest."""
    values: list[Any] = []
    """In place of those, all its values or categories."""


class DesignInput(Section):
    kind: str
    """`"design"`: to be chosen by an `[optimisation]`."""
    lower: float | None = None
    """Its least value."""
    upper: float | None = None
    """Its greatest value."""
    values: list[Any] = []
    """In place of those, all its values or categories."""
    start: float | str | None = None
    """A good guess, which is run first."""
    tolerance: str | dict[str, Any] | None = None
    """The error with which it is made: a table like an input's, or a std such as `"5%"`."""
    integer: bool = False
    """Whether it takes only whole numbers."""


class FieldInput(Section):
    kind: str
    """`"field"`: a random field."""
    places: str
    """The path of a table with a row for each place."""
    coordinates: OneOrMore[str]
    """The names of its one to three columns that say where each lies."""
    marginal: dict[str, Any] | None = None
    """The distribution at each place, as a table like an input's."""
    correlation_length: OneOrMore[float] = []
    """One number, or one for each coordinate."""
    kernel: str | None = None
    """`"exponential"`, the default, `"matern32"`, `"matern52"` or `"gaussian"`."""
    samples: list[str] = []
    """In place of `marginal` and `correlation_length`, columns of measured realisations."""


class Density(Section):
    distribution: str
    """`"table"`: a density with straight lines between its rows."""
    file: str | None = None
    """A table with the columns value and density, in place of the next two keys."""
    values: list[float] = []
    """Two or more increasing values of the input."""
    density: list[float] = []
    """At each of them. It need not integrate to one."""


class Samples(Section):
    distribution: str
    """`"samples"`: the distribution of your own measurements."""
    file: str | None = None
    """A table that holds them, in place of `values`."""
    column: str | None = None
    """Of that table. By default the input's name."""
    values: list[float] = []
    """Five or more measurements."""


class Choice(Section):
    distribution: str
    """`"choice"`: one of a few values."""
    values: list[Any]
    """Two or more numbers, or two or more texts. Texts are categories, which have no order."""
    probabilities: list[float] | None = None
    """One for each value. By default all are as likely."""


class Cluster(Section):
    """The keys whose type is checked. `BatchCluster` has the defaults, and knows the other keys."""

    model_config = ConfigDict(extra="allow")
    kind: Literal["slurm", "pbs"]
    """The batch system."""
    workers: int = Field(ge=1)
    """The most jobs at once. Each makes one run at a time."""
    cores: int = Field(1, ge=1)
    """Of one job, on one node, for your simulator."""
    job_cpu: int = Field(1, ge=1)
    """On Slurm, the cores of each task. It divides `cores` into tasks."""
    security: bool = True
    """`false` turns off TLS between the study and its workers."""
    scheduler_options: dict[str, Any] = {}
    """For Dask's scheduler, such as `dashboard_address`."""
    log_directory: str = ""
    """Where the jobs' logs go. By default `jobs` in the study's folder."""
    shared_temp_directory: str = ""
    """Where the TLS key is kept, on a disk that the nodes share."""
    job_script_prologue: OneOrMore[str] = []
    """Shell lines that start each job, such as `"module load openfoam"`."""
    job_extra_directives: OneOrMore[str] = []
    """More directives for the batch system."""
    job_directives_skip: OneOrMore[str] = []
    """Directives that hold any of these texts are left out."""
    worker_extra_args: OneOrMore[str | float | int] = []
    """More arguments for each Dask worker."""


FROM_DATA: dict[str, type[Section]] = {"table": Density, "samples": Samples, "choice": Choice}


KINDS_OF_INPUT: dict[str, type[Section]] = {
    "design": DesignInput,
    "condition": ConditionInput,
    "field": FieldInput,
}


def read_study(path: Path) -> tuple[str, File]:
    """The file's text, and its tables."""
    content = parse_toml(text := read_text(path, _MOST_BYTES))
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(
            f"it has version {version}, and this release reads up to {VERSION}; upgrade"
        )
    questions: dict[str, Any] = dict.fromkeys(QUESTIONS, (dict[str, Any] | None, None))
    return text, checked(create_model("File", __base__=File, **questions), content)


@contextmanager
def placed(path: Path, key: str = "") -> Iterator[None]:
    """Puts the file's name, and the key, before a message that lacks them."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(": ".join(filter(None, [str(path), key, str(error)]))) from None
