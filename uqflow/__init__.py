"""Uncertainty quantification of slow simulators with Kriging and gradient-enhanced Kriging."""

from importlib import import_module
from typing import TYPE_CHECKING

from uqflow.version import __version__ as __version__

if TYPE_CHECKING:
    from uqflow import designs, distributions, solvers
    from uqflow.analyses.calibration.question import Calibration
    from uqflow.analyses.calibration.result import CalibrationResult
    from uqflow.analyses.calibration.stated_noise import Noise
    from uqflow.analyses.moments.fields.result import FieldResult
    from uqflow.analyses.moments.output import OutputResult
    from uqflow.analyses.moments.result import Result
    from uqflow.analyses.optimisation.question import Optimisation
    from uqflow.analyses.optimisation.result import OptimisationResult
    from uqflow.analyses.reliability.question import Reliability
    from uqflow.analyses.reliability.result import ReliabilityResult
    from uqflow.display.verdict import Finding, Verdict
    from uqflow.errors import (
        InputError,
        SolverError,
        SolverUnavailableError,
        UqflowError,
        UqflowWarning,
    )
    from uqflow.inputs.condition import Condition
    from uqflow.inputs.design_variable import DesignVariable
    from uqflow.inputs.random_field import RandomField
    from uqflow.runs.gradient_check import check_gradient
    from uqflow.solvers.field import Field
    from uqflow.solvers.interface import Solution, Solver
    from uqflow.study import PendingRun, Study
    from uqflow.surrogates import stability
    from uqflow.surrogates.bounds import Estimate
    from uqflow.surrogates.fields.model import FieldModel
    from uqflow.surrogates.fitting import fit
    from uqflow.surrogates.loading import load
    from uqflow.surrogates.model import Model
    from uqflow.surrogates.validation import LeaveOneOut, Profile, Variogram
    from uqflow.workflow import analyse, calibrate, optimise, propagate, reliability

__all__ = [
    "Calibration",
    "CalibrationResult",
    "Condition",
    "DesignVariable",
    "Estimate",
    "Field",
    "FieldModel",
    "FieldResult",
    "Finding",
    "InputError",
    "LeaveOneOut",
    "Model",
    "Noise",
    "Optimisation",
    "OptimisationResult",
    "OutputResult",
    "PendingRun",
    "Profile",
    "RandomField",
    "Reliability",
    "ReliabilityResult",
    "Result",
    "Solution",
    "Solver",
    "SolverError",
    "SolverUnavailableError",
    "Study",
    "UqflowError",
    "UqflowWarning",
    "Variogram",
    "Verdict",
    "analyse",
    "calibrate",
    "check_gradient",
    "designs",
    "distributions",
    "fit",
    "load",
    "optimise",
    "propagate",
    "reliability",
    "solvers",
    "stability",
]

# Names load on first use, so that workers and `uqflow --help` do not wait for SciPy.
_HOMES = {
    "analyses.calibration.question": ("Calibration",),
    "analyses.calibration.result": ("CalibrationResult",),
    "analyses.calibration.stated_noise": ("Noise",),
    "analyses.moments.fields.result": ("FieldResult",),
    "analyses.moments.output": ("OutputResult",),
    "analyses.moments.result": ("Result",),
    "analyses.optimisation.question": ("Optimisation",),
    "analyses.optimisation.result": ("OptimisationResult",),
    "analyses.reliability.question": ("Reliability",),
    "analyses.reliability.result": ("ReliabilityResult",),
    "display.verdict": ("Finding", "Verdict"),
    "errors": (
        "InputError",
        "SolverError",
        "SolverUnavailableError",
        "UqflowError",
        "UqflowWarning",
    ),
    "inputs.condition": ("Condition",),
    "inputs.design_variable": ("DesignVariable",),
    "inputs.random_field": ("RandomField",),
    "runs.gradient_check": ("check_gradient",),
    "solvers.field": ("Field",),
    "solvers.interface": ("Solution", "Solver"),
    "study": ("PendingRun", "Study"),
    "surrogates.bounds": ("Estimate",),
    "surrogates.fields.model": ("FieldModel",),
    "surrogates.fitting": ("fit",),
    "surrogates.loading": ("load",),
    "surrogates.model": ("Model",),
    "surrogates.validation": ("LeaveOneOut", "Profile", "Variogram"),
    "workflow": ("analyse", "calibrate", "optimise", "propagate", "reliability"),
}
_MODULES = "designs", "distributions", "solvers", "surrogates.stability"


def __getattr__(name: str) -> object:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"uqflow.{home}"), name)
    for module in _MODULES:
        if module.rpartition(".")[2] == name:
            return import_module(f"uqflow.{module}")
    raise AttributeError(f"module 'uqflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
