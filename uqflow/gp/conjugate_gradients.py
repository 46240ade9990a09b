"""The Kriging system A w + F b = y, F^T w = 0, by projected conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from uqflow.arrays import Array

LinearMap = Callable[[Array], Array]


class ProjectedCG:
    """Every step keeps F^T w = 0, and b takes what it can of every residual.

    The trend could instead join A with a wide prior. But precise data then ask the preconditioner
    to cancel more digits than there are (Gould, Hribar and Nocedal, 2001).
    """

    def __init__(self, multiply: LinearMap, precondition: LinearMap, drift: Array) -> None:
        """`multiply` is A. `precondition` is about its inverse, and takes (N, q) as well."""
        self._multiply, self._precondition, self._drift = multiply, precondition, drift
        self._solved = precondition(drift)
        self._inner = lu_factor(drift.T @ self._solved)

    def solve(
        self, data: Array, start: Array, scale: Array, iterations: int
    ) -> tuple[Array, Array, float]:
        """w, b and the norm of `scale` times the residual, which the steps try to bring below 1.

        That norm swings by orders of magnitude from step to step, so the result is a running
        blend of the iterates for which it can only fall (Zhou and Walker, 1994).
        """
        n, drift = len(data), self._drift
        state = np.append(start, np.zeros(drift.shape[1]))
        weights, coefficients = state[:n], state[n:]
        residual = data - self._multiply(start)
        blend, left = state.copy(), scale * residual
        direction, product = np.zeros(n), 1.0
        for _ in range(iterations):
            shift = lu_solve(self._inner, residual @ self._solved)
            coefficients += shift
            residual -= drift @ shift

            change = scale * residual - left
            share = -(left @ change) / (change @ change or 1)
            blend += share * (state - blend)
            left += share * change
            if left @ left < 1:
                break

            step = self._precondition(residual)
            step -= self._solved @ lu_solve(self._inner, step @ drift)
            previous, product = product, float(residual @ step)
            direction = step + product / previous * direction
            response = self._multiply(direction)
            if not (product > 0 and (curvature := direction @ response) > 0):
                break  # rounding has taken over
            length = product / curvature
            weights += length * direction
            residual -= length * response
        left = scale * (data - self._multiply(blend[:n]) - drift @ blend[n:])
        return blend[:n], blend[n:], float(np.linalg.norm(left))
