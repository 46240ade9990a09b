"""What a study file may say, and messages that name the key when it says something else."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from uqflow.errors import InputError, suggestion
from uqflow.files.text import read_text

VERSION = 1
_MOST_BYTES = 4 * 2**20

Item = TypeVar("Item")
OneOrMore = Annotated[list[Item], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]
Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


S = TypeVar("S", bound=Section)


class File(Section):
    version: int = VERSION
    study: dict[str, Any]
    inputs: dict[str, dict[str, Any]] = Field(min_length=1)
    correlations: list[dict[str, Any]] = []
    solver: dict[str, Any] | None = None
    surrogate: dict[str, Any] = {}
    columns: dict[str, str] = {}
    cluster: dict[str, Any] | None = None


class Settings(Section):
    budget: Annotated[float, Field(ge=2, allow_inf_nan=False)] | None = None
    seed: int = Field(0, ge=0)
    outputs: OneOrMore[str] | None = None
    quantiles: OneOrMore[Annotated[float, Field(gt=0, lt=1)]] = [0.05, 0.5, 0.95]
    thresholds: dict[str, OneOrMore[float]] = {}
    design: Literal["adaptive", "fixed"] = "adaptive"
    target: dict[str, str | float] = {}
    jobs: int = 1


class Bounds(Section):
    """The arguments of `Estimate`, whose values `fit` checks."""

    lower: Any = None
    upper: Any = None
    scale: Any = None


class CorrelatedPair(Section):
    inputs: list[str] = Field(min_length=2, max_length=2)
    value: float


class Density(Section):
    distribution: str
    file: str | None = None
    values: list[float] = []
    density: list[float] = []


class Samples(Section):
    distribution: str
    file: str | None = None
    column: str | None = None
    values: list[float] = []


class Gradients(Section):
    """All that `uqflow design` reads of [solver]."""

    gradients: Literal[True, False, "finite-difference"] | None = None


class AnySolver(Gradients):
    kind: str
    check_gradient: bool = False
    time_limit: Positive | None = None
    retries: int = Field(0, ge=0)


class PythonSolver(AnySolver):
    object: str
    arguments: dict[str, Any] = {}


class CommandSolver(AnySolver):
    command: list[str] | str
    format: Literal["template", "dakota", "aprepro"] = "template"
    files: OneOrMore[str] = []
    template: str | None = None
    input_file: str | None = None
    output_file: str | None = None
    patterns: dict[str, str] = {}
    analysis_components: OneOrMore[str] = []


class UMBridgeSolver(AnySolver):
    url: str
    model: str | None = None
    config: dict[str, Any] = {}


class OpenFOAMSolver(AnySolver):
    case: str
    commands: list[list[str] | str]
    entries: dict[str, OneOrMore[str]]
    outputs: dict[str, dict[str, Any]]
    tolerance: Positive = 1e-5
    start_from: str | None = None
    keep_fields: bool = False


class OpenFOAMOutput(Section):
    file: str
    column: str | int | None = None
    pattern: str | None = None


class Cluster(Section):
    """Any other key goes to dask-jobqueue."""

    model_config = ConfigDict(extra="allow")
    kind: Literal["slurm", "pbs"]
    workers: int = Field(ge=1)


FROM_DATA: dict[str, type[Section]] = {"table": Density, "samples": Samples}
SOLVERS: dict[str, type[AnySolver]] = {
    "python": PythonSolver,
    "command": CommandSolver,
    "umbridge": UMBridgeSolver,
    "openfoam": OpenFOAMSolver,
}


def read_toml(path: Path) -> tuple[str, File]:
    text = read_text(path, _MOST_BYTES)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if any(mark in text for mark in "\N{LEFT DOUBLE QUOTATION MARK}\N{NO-BREAK SPACE}"):
            hint = "; it has a word processor's quotation marks or spaces, so retype those"
        elif "\\" in str(error) or "hex value" in str(error):
            hint = "; put text with backslashes in single quotes"
        raise InputError(f"not valid TOML: {error}{hint}") from None
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(
            f"it has version {version}, and this release reads up to {VERSION}; upgrade"
        )
    return text, checked(File, content)


def checked(section: type[S], content: dict[str, Any], place: str = "") -> S:
    try:
        return section.model_validate(content)
    except ValidationError as invalid:
        # A misspelt key is also a missing one, and the misspelling says more.
        error = min(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
    # Past a section's own key, pydantic's path holds positions and the names of types.
    depth = 2 if section is File else 1
    steps = [step for step in error["loc"][:depth] if isinstance(step, str)]
    key = ".".join([place, *steps] if place else steps)
    if error["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a known key; {suggestion(steps[-1], section.model_fields)}")
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    rule = error["msg"].replace("Input should", "should").replace("dictionary", "table")
    raise InputError(f"{key} is {error['input']!r:.80}, but {rule[0].lower()}{rule[1:]}")
