"""Uncertainty quantification of slow simulators with Kriging and gradient-enhanced Kriging."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uqflow import designs, distributions, solvers
    from uqflow.analysis.result import Result
    from uqflow.errors import InputError, SolverError, UqflowError, UqflowWarning
    from uqflow.runs.gradient_check import check_gradient
    from uqflow.solvers.interface import Solution, Solver
    from uqflow.surrogates import stability
    from uqflow.surrogates.fitting import fit
    from uqflow.surrogates.hyperparameters import Estimate
    from uqflow.surrogates.model import Model
    from uqflow.surrogates.model_file import load
    from uqflow.workflow import propagate

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "InputError",
    "Model",
    "Result",
    "Solution",
    "Solver",
    "SolverError",
    "UqflowError",
    "UqflowWarning",
    "check_gradient",
    "designs",
    "distributions",
    "fit",
    "load",
    "propagate",
    "solvers",
    "stability",
]

# Names load on first use, so that workers and `uqflow --help` do not wait for SciPy.
_MODULES = {
    "designs": "designs",
    "distributions": "distributions",
    "solvers": "solvers",
    "stability": "surrogates.stability",
}
_HOMES = {
    "analysis.result": ("Result",),
    "errors": ("InputError", "SolverError", "UqflowError", "UqflowWarning"),
    "solvers.interface": ("Solution", "Solver"),
    "surrogates.fitting": ("fit",),
    "surrogates.hyperparameters": ("Estimate",),
    "surrogates.model": ("Model",),
    "surrogates.model_file": ("load",),
    "runs.gradient_check": ("check_gradient",),
    "workflow": ("propagate",),
}


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return import_module(f"uqflow.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"uqflow.{home}"), name)
    raise AttributeError(f"module 'uqflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
