"""An example simulator in Python: a cantilever beam under a load at its tip."""

import numpy as np
from numpy.typing import NDArray

import uqflow as uq

LENGTH, WIDTH = 100.0, 2.5  # inches


class Cantilever:
    """The tip's deflection, from Young's modulus (psi), the load (lb) and the depth (in)."""

    def solve(self, x: NDArray[np.float64], gradient: bool = False) -> uq.Solution:
        stiffness, load, depth = x
        deflection = 4 * load * LENGTH**3 / (stiffness * WIDTH * depth**3)
        slopes = deflection * np.array([-1, 1, -3]) / x
        return uq.Solution(value=deflection, gradient=slopes if gradient else None)
