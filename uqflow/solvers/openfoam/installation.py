"""Finding OpenFOAM."""

import os
import shutil
from pathlib import Path

from uqflow.errors import SolverUnavailableError

_DEBIAN = Path("/usr/share/openfoam")


def environment() -> dict[str, str]:
    """The environment for OpenFOAM's programs: a sourced installation, or else Debian's."""
    variables = dict(os.environ)
    if "WM_PROJECT_DIR" not in variables and (_DEBIAN / "etc" / "controlDict").exists():
        variables["WM_PROJECT_DIR"] = str(_DEBIAN)
    if "WM_PROJECT_DIR" not in variables or not shutil.which("blockMesh"):
        raise SolverUnavailableError(
            "OpenFOAM was not found. On Debian or Ubuntu, run: apt-get install openfoam. For "
            "another installation, source its etc/bashrc before you start uqflow"
        )
    return variables
