"""Which derivatives an adjoint of SU2 gives rightly, and the configs that make it do so.

Each one that is used was compared with central differences of converged runs of SU2 8.5.0.
"""

import re
from collections.abc import Collection, Mapping
from math import nan, radians
from pathlib import Path

from uqflow.errors import SolverError
from uqflow.solvers.su2.config import Config, Entry, is_incompressible, is_zero, items, word
from uqflow.solvers.su2.programs import Steps
from uqflow.solvers.su2.results import residuals

PROGRAMS = {  # the solver, and the projection of its result onto the design variables
    "discrete": ("SU2_CFD_AD", "SU2_DOT_AD"),
    "continuous": ("SU2_CFD", "SU2_DOT"),
}
# SU2_DOT differentiates a further step from the deformed shape. That is the derivative by the
# design variable only if steps add up, which those of a rotation or a scaling do not.
_ADDITIVE = {"HICKS_HENNE", "FFD_CONTROL_POINT_2D", "FFD_CAMBER_2D", "FFD_THICKNESS_2D"}
_ADDITIVE |= {"FFD_CONTROL_POINT", "FFD_CAMBER", "FFD_THICKNESS"}
_STEP = "0.001"  # SU2_DOT takes DV_VALUE as a difference step, and a zero gives NaN
DESIGN = "DV_VALUE"
_FREE_STREAM = {"AOA": "Sens_AoA", "MACH_NUMBER": "Sens_Mach"}  # the first is per degree
# With these, the free stream acts in ways of which the adjoints may know nothing.
_OTHER_INFLOW = re.compile(
    r"MARKER_(INLET|OUTLET|SUPERSONIC|RIEMANN|GILES|ENGINE|ACTDISK)|(GRID|SURFACE)_MOVEMENT$"
)


def source_of(
    entry: Entry, case: Config, varied: Collection[str], adjoint: str, objective: str
) -> str | None:
    """A column of the adjoint's history, or DESIGN; None if SU2 has no right derivative.

    `varied` are the keys that inputs go to.
    """
    if entry.key == DESIGN:
        kinds = [kind.upper() for kind in items(case, "DV_KIND")]
        is_plain = len(kinds) == len(items(case, DESIGN)) and _ADDITIVE.issuperset(kinds)
        return DESIGN if is_plain and "DV_KIND" not in varied else None
    if (
        word(case, "MARKER_FAR", "NONE") == "NONE"
        or any(_OTHER_INFLOW.match(key) and word(case, key, "NONE") != "NONE" for key in case)
        or not is_zero(word(case, "SIDESLIP_ANGLE", "0"))
        or {"SIDESLIP_ANGLE", "SOLVER"} & set(varied)
    ):
        return None
    # In viscous flow Sens_Mach is not at a fixed Reynolds number, and may have the wrong sign.
    solvers = ["EULER", "NAVIER_STOKES", "RANS"] if entry.key == "AOA" else ["EULER"]
    if adjoint == "continuous":  # then it is 5 to 8% off, and otherwise 35% or far more
        is_scaled = word(case, "REF_DIMENSIONALIZATION", "DIMENSIONAL") != "DIMENSIONAL"
        solvers = ["EULER"] if is_scaled and objective in ("DRAG", "LIFT", "MOMENT_Z") else []
    return _FREE_STREAM.get(entry.key) if word(case, "SOLVER") in solvers else None


def turning_of_axes(objective: str, flow: Mapping[str, float], log: str) -> float:
    """What the discrete adjoint's Sens_AoA lacks: lift and drag turn with the wind.

    NaN for a release of SU2 that was not checked, as that may have the term already.
    """
    if objective not in ("DRAG", "LIFT", "EFFICIENCY"):
        return 0.0
    if "Release 8.5." not in log:
        return nan
    per_radian = {"DRAG": flow["CL"], "LIFT": -flow["CD"], "EFFICIENCY": -1 - flow["CEff"] ** 2}
    return radians(per_radian[objective])


def adjoint_config(flow: Config, adjoint: str, objective: str, settings: Config) -> Config:
    """From the config of the flow that it starts from. The user's `settings` come on top."""
    # The flow's criteria name fields that an adjoint lacks, and its residual has another scale.
    criteria = {"CONV_FIELD": "REL_RMS_ADJ_DENSITY", "CONV_RESIDUAL_MINVAL": "-5"}
    if is_incompressible(flow):
        criteria = {"CONV_FIELD": "RMS_ADJ_PRESSURE", "CONV_RESIDUAL_MINVAL": "-8"}
    return (
        flow
        | criteria
        | settings
        | {
            "MATH_PROBLEM": f"{adjoint.upper()}_ADJOINT",
            "OBJECTIVE_FUNCTION": objective,
            "RESTART_SOL": "NO",
            "READ_BINARY_RESTART": "YES",
            "SOLUTION_FILENAME": flow["RESTART_FILENAME"],
            "RESTART_ADJ_FILENAME": "adjoint.dat",
            "SOLUTION_ADJ_FILENAME": "adjoint.dat",
            "HISTORY_OUTPUT": "( ITER, RMS_RES, SENSITIVITY )",
            "SCREEN_OUTPUT": "",
        }
        # Aids to optimisation, with which the result would no longer be the derivative.
        | dict.fromkeys(("OBJECTIVE_WEIGHT", "SMOOTH_GRADIENT", "SENS_SMOOTHING"), "")
    )


def needs_probe(flow: Config, settings: Config) -> bool:
    """In incompressible flow SU2's relative residuals stay at 0, and absolute ones have units."""
    return is_incompressible(flow) and not settings.keys() & {"CONV_FIELD", "CONV_RESIDUAL_MINVAL"}


def with_relative_limit(steps: Steps, program: str, adjoint: Config) -> Config:
    """The adjoint's config, with a limit five orders under its first few residuals."""
    probe = {"ITER": "4", "INNER_ITER": "", "CONV_FILENAME": "probe", "CONV_RESIDUAL_MINVAL": "-99"}
    steps.run(program, "probe", adjoint | probe)
    first = residuals(steps.folder / "probe.csv")[:, 0].max()
    return adjoint | {"CONV_RESIDUAL_MINVAL": f"{first - 5:.2f}"}


def require_fall(history: Path) -> None:
    """An adjoint that has blown up can still meet a relative or a Cauchy criterion."""
    first, last = residuals(history)[[0, -1]].max(axis=1)
    if not last < first:
        raise SolverError(
            f"the adjoint met its criterion, but its residuals grew from {10**first:.1e} to "
            f"{10**last:.1e}. Lower CFL_NUMBER in adjoint_settings (see {history})"
        )


def projection_config(adjoint: Config, file: str) -> Config:
    steps = ", ".join([_STEP] * len(items(adjoint, DESIGN)))
    return adjoint | {DESIGN: steps, "GRAD_OBJFUNC_FILENAME": file}
