"""What a study file may say. The keys of [solver] stand beside each kind of solver."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from uqflow.errors import InputError
from uqflow.files.text import read_text
from uqflow.files.toml import OneOrMore, Section, checked, parse_toml

VERSION = 1
_MOST_BYTES = 4 * 2**20


class File(Section):
    version: int = VERSION
    study: dict[str, Any]
    inputs: dict[str, dict[str, Any]] = Field(min_length=1)
    outputs: dict[str, dict[str, Any]] = {}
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
    asynchronous: bool = False
    after: str | None = None


class Annotation(Section):
    """What any input or output may have, for the reader of the report."""

    unit: str = ""
    description: str = ""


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


class Cluster(Section):
    """The keys whose type is checked. `BatchCluster` has the defaults, and knows the other keys."""

    model_config = ConfigDict(extra="allow")
    kind: Literal["slurm", "pbs"]
    workers: int = Field(ge=1)
    cores: int = Field(1, ge=1)
    job_cpu: int = Field(1, ge=1)
    security: bool = True
    scheduler_options: dict[str, Any] = {}
    log_directory: str = ""
    shared_temp_directory: str = ""
    job_script_prologue: OneOrMore[str] = []
    job_extra_directives: OneOrMore[str] = []
    job_directives_skip: OneOrMore[str] = []
    worker_extra_args: OneOrMore[str | float | int] = []


FROM_DATA: dict[str, type[Section]] = {"table": Density, "samples": Samples}


def read_study(path: Path) -> tuple[str, File]:
    """The file's text, and its tables."""
    content = parse_toml(text := read_text(path, _MOST_BYTES))
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise InputError(
            f"it has version {version}, and this release reads up to {VERSION}; upgrade"
        )
    return text, checked(File, content)
