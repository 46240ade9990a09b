"""A user's case, made fit to run in a folder of its own."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from uqflow.errors import InputError, SolverError, listing
from uqflow.files.text import NUMBER
from uqflow.solvers.process import PathName
from uqflow.solvers.su2.config import Config, Entry, is_incompressible, is_zero, items, word
from uqflow.solvers.su2.programs import Steps, log_start

# With a path in any of these, all runs would write to one place, and over the user's own results.
_WRITTEN = (
    *("MESH_OUT", "RESTART_ADJ", "SOLUTION_ADJ", "VOLUME", "VOLUME_ADJ", "VOLUME_SENS"),
    *("SURFACE_ADJ", "SURFACE_SENS", "BREAKDOWN", "GRAD_OBJFUNC", "VALUE_OBJFUNC"),
)
# Aids to optimisation, by which SU2_DEF would multiply the design variables.
SCALINGS = "OPT_RELAX_FACTOR", "OPT_LINE_SEARCH_BOUND"
_ONLY_COMPRESSIBLE = "AOA", "SIDESLIP_ANGLE", "MACH_NUMBER", "REYNOLDS_NUMBER", "REYNOLDS_LENGTH"
_DEFORMATION_ERROR = 1e-4  # relative residual


def complete(case: Config, *, has_adjoint: bool) -> None:
    """Refuse a case whose results would be misread, and give each design variable a value."""
    if not word(case, "SOLVER"):
        raise InputError("the config has no SOLVER. It must be one for SU2 7 or later")
    is_unsteady = word(case, "TIME_MARCHING", "NO") != "NO" or word(case, "TIME_DOMAIN") == "YES"
    if is_unsteady or word(case, "MULTIZONE") == "YES" or word(case, "SOLVER") == "MULTIPHYSICS":
        raise InputError(
            'the config is unsteady or has several zones. Run such a case with kind = "command"'
        )
    if has_adjoint and word(case, "FIXED_CL_MODE") == "YES":
        raise InputError("with FIXED_CL_MODE, SU2's gradients are only estimates; use no adjoint")
    if has_adjoint and is_zero(word(case, "REF_AREA")):
        raise InputError("an adjoint takes REF_AREA as fixed, so give the area in place of 0")
    if not case.get("DV_VALUE"):
        case["DV_VALUE"] = ", ".join("0" for _ in items(case, "DV_KIND"))


def find_mesh(case: Config, home: Path, given: PathName | None) -> dict[str, Path]:
    """The mesh by its name in a run's folder, where it has no space to mislead SU2."""
    suffix = ".cgns" if word(case, "MESH_FORMAT") == "CGNS" else ".su2"
    if given is None:
        return {f"mesh{suffix}": _named(case, "MESH_FILENAME", home, "mesh", suffix)}
    if not (path := Path(given).absolute()).is_file():
        raise InputError(f"the mesh {path} does not exist")
    if path.suffix.lower() in (".su2", ".cgns"):
        suffix = path.suffix.lower()
    return {f"mesh{suffix}": path}


def find_files(case: Config, home: Path, files: Sequence[PathName]) -> dict[str, Path]:
    """The other files that SU2 reads, by their names in a run's folder."""
    found = {Path(path).name: Path(path).absolute() for path in files}
    for name, path in found.items():
        if not path.is_file():
            raise InputError(f"files names {path}, which is not a file")
        if name in ("mesh.su2", "mesh.cgns"):
            raise InputError(f"files names {path}; give that as the mesh")
    if word(case, "RESTART_SOL") == "YES":
        suffix = ".csv" if word(case, "READ_BINARY_RESTART") == "NO" else ".dat"
        found[f"start{suffix}"] = _named(case, "SOLUTION_FILENAME", home, "solution", suffix)
    if word(case, "SPECIFIED_INLET_PROFILE") == "YES":
        found["inlet.dat"] = _named(case, "INLET_FILENAME", home, "inlet", ".dat")
    return found


def _named(case: Config, key: str, home: Path, default: str, suffix: str) -> Path:
    """The file that a key names, from the config's folder. SU2 adds the `suffix` by itself."""
    name = (case.get(key) or default).strip("()\"' ").replace("\\", "/")
    names = name + suffix, name.removesuffix(".dat") + suffix, name
    if not (path := next(filter(Path.is_file, map(home.joinpath, names)), None)):
        raise InputError(f"{key} names {home / name}, which does not exist")
    return path


def own_keys(case: Config, copies: Collection[str], has_fields: bool, keep_fields: bool) -> Config:
    """The keys that say where files are and what they hold. None of them changes the flow."""
    is_cgns = "mesh.cgns" in copies
    formats = ["RESTART", "SURFACE_CSV"]  # SU2_DOT reads the continuous adjoint from the second
    if keep_fields:
        formats += items(case, "OUTPUT_FILES") or ["PARAVIEW", "SURFACE_PARAVIEW"]
    history = ["ITER", "RMS_RES", "AERO_COEFF", *items(case, "HISTORY_OUTPUT")]
    if custom_outputs(case):
        history.append("CUSTOM")
    keys = dict.fromkeys([*SCALINGS, *(f"{name}_FILENAME" for name in _WRITTEN)], "") | {
        "MATH_PROBLEM": "DIRECT",
        "MESH_FILENAME": "mesh.cgns" if is_cgns else "mesh.su2",
        "MESH_FORMAT": "CGNS" if is_cgns else "SU2",
        "MESH_OUT_FORMAT": "",
        "SOLUTION_FILENAME": "start.csv" if "start.csv" in copies else "start.dat",
        "INLET_FILENAME": "inlet.dat",
        "RESTART_FILENAME": "restart.dat",
        "SURFACE_FILENAME": "surface",
        "CONV_FILENAME": "flow",
        "TABULAR_FORMAT": "CSV",
        "OUTPUT_PRECISION": "14",
        "HISTORY_OUTPUT": ", ".join(dict.fromkeys(history)),
        "HISTORY_WRT_FREQ_INNER": "1",
        "OUTPUT_FILES": ", ".join(dict.fromkeys(formats)),
        "OUTPUT_WRT_FREQ": "1000000000",  # only at the end
    }
    if has_fields:
        keys["WRT_RESTART_COMPACT"] = "NO"  # or the surface file has only the conserved variables
    if word(case, "FIXED_CL_MODE") == "YES":
        keys["ITER_DCL_DALPHA"] = "0"  # or it ends with iterations at another angle
    return keys


def check_entries(
    entries: Mapping[str, Sequence[Entry]], case: Config, overridden: Collection[str]
) -> None:
    """Refuse an input that would not take effect."""
    owners: dict[Entry, str] = {}
    for name, places in entries.items():
        for entry in places:
            if entry in owners:
                raise InputError(
                    f"{name!r} would overwrite {owners[entry]!r}: both go to "
                    f"{entry.key}[{entry.position}]"
                )
            owners[entry] = name
            if entry.key in overridden:
                raise InputError(f"{name!r} goes to {entry.key}, which is set for each run")
            if why := _why_no_effect(entry, case):
                raise InputError(f"{name!r} goes to {entry.key}, but {why}")


def _why_no_effect(entry: Entry, case: Config) -> str | None:
    if entry.key == "AOA" and word(case, "FIXED_CL_MODE") == "YES":
        return "with FIXED_CL_MODE SU2 chooses that"
    if entry.key in _ONLY_COMPRESSIBLE and is_incompressible(case):
        return "incompressible flow ignores that; use INC_VELOCITY_INIT or MU_CONSTANT"
    if entry.key.startswith("INC_") and not is_incompressible(case):
        return "compressible flow ignores that"
    if not entry.key.startswith("DV_"):
        return None
    kinds = [kind.upper() for kind in items(case, "DV_KIND")]
    if not kinds or kinds[0] in ("NO_DEFORMATION", "FFD_SETTING"):
        return "DV_KIND names no design variable"
    if word(case, "DV_MARKER", "NONE") == "NONE" and not kinds[0].endswith("_GRID"):
        return "no DV_MARKER says which surface is to move"
    if len({kind.startswith("FFD_") for kind in kinds}) > 1:
        return "DV_KIND mixes FFD with other kinds, and SU2_DEF applies only those like the first"
    return None


def require_monitoring(case: Config, coefficients: Collection[str]) -> None:
    """Refuse outputs that are sums over no surface, and so zero."""
    if coefficients and word(case, "MARKER_MONITORING", "NONE") == "NONE":
        raise InputError(
            f"{listing(map(repr, coefficients))} would be 0, as no MARKER_MONITORING says on which "
            "surfaces to sum the forces"
        )


def custom_outputs(case: Config) -> list[str]:
    """The user's own names for columns of the history, which may be those of coefficients."""
    return re.findall(r"(\w+)\s*:", case.get("CUSTOM_OUTPUTS", ""))


def require_number(name: str, entry: Entry, case: Config) -> None:
    if not re.fullmatch(NUMBER, entry.text(case)):
        raise InputError(
            f"{name!r} is a number, but would replace {entry.text(case)!r} in "
            f"{entry.key}= {case[entry.key]:.80}. Items are counted from 0, names among them"
        )


def deformed(steps: Steps, config: Config) -> Config:
    """Apply the design variables. Returns the config for the new mesh."""
    output = {"MESH_OUT_FILENAME": "deformed.su2", "DEFORM_CONSOLE_OUTPUT": "YES"}
    log = steps.run("SU2_DEF", "deform", config | output)
    # At its iteration limit SU2_DEF writes the mesh all the same, with the wall short of its place.
    errors = re.findall(rf"Linear iter.*Error: ({NUMBER})", log)
    if errors and not float(errors[-1]) <= _DEFORMATION_ERROR:
        raise SolverError(
            f"the mesh deformation did not converge: its error is {errors[-1]}, not at most "
            f"{_DEFORMATION_ERROR:g}. Raise DEFORM_LINEAR_SOLVER_ITER, or lower "
            f"DEFORM_LINEAR_SOLVER_ERROR (see {steps.folder / 'deform.log'})"
        )
    mesh = {"MESH_FILENAME": "deformed.su2", "MESH_FORMAT": "SU2", "DEFORM_MESH": ""}
    return config | mesh


def require_untangled(folder: Path) -> None:
    """SU2 solves on a tangled mesh too, with only a remark on the cells as it reads them."""
    before, after = (log_start(folder / f"{step}.log") for step in ("deform", "flow"))

    def distorted(log: str) -> int:
        lines = re.findall(r"WARNING:(.*)volume elements are distorted", log)
        return sum(map(int, re.findall(r"\d+", " ".join(lines))))

    # SU2_DEF has oriented all cells, so any that need it again were inverted.
    if distorted(after) > distorted(before) or re.search(r"re-orientation of .* volume el", after):
        raise SolverError(
            f"the design variables have turned cells inside out (see {folder / 'flow.log'})"
        )


def tidy(folder: Path, copies: Collection[str]) -> None:
    """Remove what is large. Configs, logs and tables stay."""
    patterns = "*.su2", "restart*", "adjoint*.dat", "*.vtu", "*_sens.*", "surface_*", "boundary.dat"
    found = (path for pattern in patterns for path in folder.glob(pattern))
    for path in [*found, *map(folder.joinpath, copies)]:
        path.unlink(missing_ok=True)
