"""Airfoil outlines, as complex numbers x + iy from the trailing edge over the top and back."""

import re
from math import comb
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from uqflow.errors import InputError
from uqflow.files.cells import looks_numeric, to_number
from uqflow.files.text import read_text

Points = NDArray[np.complex128]

# Kulfan's form of Sandia's fit (sandialabs/oso-airfoils) to the drawings in Timmer and van Rooij
# (2003). These are not TU Delft's own coordinates.
_DU96_UPPER = (0.171324, 0.355890, 0.151758, 0.541297, 0.097314, 0.328259, 0.235927, 0.183493)
_DU96_LOWER = (-0.141567, -0.193395, -0.121160, -0.233277, -0.126743, -0.183192, -0.08597, 0.015168)
_DU96_HALF_GAP = 0.001834275


def du96_w_180() -> Points:
    x = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    bernstein = np.array([comb(7, i) * x**i * (1 - x) ** (7 - i) for i in range(8)])
    upper, lower = (
        x + 1j * (np.sqrt(x) * (1 - x) * np.dot(weights, bernstein) + side * x * _DU96_HALF_GAP)
        for side, weights in ((1, _DU96_UPPER), (-1, _DU96_LOWER))
    )
    return np.concatenate([upper[::-1], lower[1:]])


def read_outline(path: Path) -> Points:
    """From a file in Selig's or Lednicer's order, scaled to a chord of one."""
    points = np.array(_coordinates(path))
    if len(points) < 12:
        raise InputError(f"{path} has {len(points)} points; an airfoil needs at least 12")
    points = _without_counts(points, path)
    chord = np.ptp(points.real)
    if points[0].real - points.real.min() < chord / 2:  # each side starts at the nose
        if (restart := np.flatnonzero(np.diff(points.real) < -chord / 2)).size != 1:
            raise InputError(f"{path} is in neither Selig's nor Lednicer's order")
        points = np.concatenate([points[restart[0] :: -1], points[restart[0] + 1 :]])
    points = points[np.append(True, np.diff(points) != 0)]  # without repeats
    is_clockwise = (points.conj() * np.roll(points, -1)).imag.sum() < 0
    if is_clockwise:
        points = points[::-1]
    points = (points - points[points.real.argmin()]) / (chord or 1)

    # Some files close a blunt trailing edge with extra points across it.
    while len(points) > 12 and points[0].real <= points[1].real:
        points = points[1:]
    while len(points) > 12 and points[-1].real <= points[-2].real:
        points = points[:-1]
    nose = points.real.argmin()
    sides = points.real[nose::-1], points.real[nose:]
    if any(side[-1] < 0.98 or (np.diff(side) < 0).any() for side in sides):
        raise InputError(f"{path} does not run once from the trailing edge to the nose and back")
    return np.asarray(points)


def _without_counts(points: Points, path: Path) -> Points:
    """Lednicer's first line is no point: it counts the points of each side."""
    upper, lower = points[0].real, points[0].imag
    if not all(count >= 3 and count.is_integer() for count in (upper, lower)):
        return points
    if upper + lower != len(points) - 1:
        raise InputError(
            f"{path} announces {upper:g} + {lower:g} points, but has {len(points) - 1}"
        )
    return points[1:]


def _coordinates(path: Path) -> list[complex]:
    points: list[complex] = []
    note = None
    for number, line in enumerate(read_text(path, 2**20).splitlines(), start=1):
        line = re.sub(r"[\"']|#.*", "", line).strip(" \t;,\xa0")
        if not line:
            continue
        cells = re.split(r"\s*[;|]\s*|,?\s+", line)
        cells = line.split(",") if len(cells) == 1 else cells
        if len(cells) in (2, 3) and all(map(looks_numeric, cells)):
            x, y, *z = map(to_number, cells)
            if note or any(z) or not np.isfinite([x, y]).all():
                raise InputError(f"{path}, line {note or number}: expected the two numbers x and y")
            points.append(complex(x, y))
        elif points:
            note = note or number  # harmless if no more points follow
    return points
