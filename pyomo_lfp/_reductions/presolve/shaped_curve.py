"""The shaped ratios of a scaled problem: each as a function of its denominator, and their sizes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from ..._algebra.arrays import Floats
from ..._algebra.rounding import all_settled
from ..._problem.problem import Problem
from ..._problem.shapes import Function, Shape

_OUTWARDS, _FARTHEST = 16 * tol.EPSILON, 1e15


class ShapedCurve(NamedTuple):
    shape: Shape
    factor: float
    unit: float

    @classmethod
    def of(cls, problem: Problem, i: int) -> ShapedCurve:
        assert problem.shapes is not None
        unit = float(problem.denominator_units[i])
        return cls(Shape(*problem.shapes[i].tolist()), float(problem.numerators.constant[i]) * unit, unit)

    def at(self, z: float) -> float:
        return self.factor * self.shape.value(z * self.unit - self.shape.shift)

    def slope(self, z: float) -> float:
        return self.factor * self.unit * self.shape.slope(z * self.unit - self.shape.shift)

    def range_over(self, z_low: float, z_high: float) -> tuple[float, float]:
        """Rounded outwards. An end that no LP could use is infinite."""
        ends = self.shape.range_over(*(float(z) * self.unit - self.shape.shift for z in (z_low, z_high)))
        low, high = sorted(self.factor * end for end in ends)
        low, high = min(low, tol.INFINITE), max(high, -tol.INFINITE)
        return (
            low - _OUTWARDS * abs(low) if low > -_FARTHEST else -math.inf,
            high + _OUTWARDS * abs(high) if high < _FARTHEST else math.inf,
        )


def _arguments(problem: Problem) -> Affine:
    """The denominators without their shifts."""
    assert problem.shapes is not None
    denominators, shifts = problem.denominators, problem.shapes[:, 2] / problem.denominator_units
    return Affine(denominators.matrix, all_settled(denominators.constant - shifts, np.abs(shifts)))


def shape_sizes(problem: Problem) -> tuple[Floats, Floats]:
    """The arguments' own constants, and each curve's size where its argument is 1, or for exp nearest to 0."""
    assert problem.shapes is not None
    (functions, exponents, _, heights), units = problem.shapes.T, np.abs(problem.denominator_units)
    arguments = _arguments(problem)
    nearest = np.clip(0.0, *arguments.intervals(problem.region.lower, problem.region.upper)) * units
    with np.errstate(over="ignore"):
        sizes = np.where(
            functions == Function.EXP, np.exp(nearest), units ** (exponents * (functions == Function.POWER))
        )
    return arguments.constant, np.where(problem.is_shaped, problem.numerators.constant * units * heights * sizes, 0.0)


def normalised_shapes(problem: Problem) -> Problem:
    """With numerators of 1 or -1, and shifts that keep each denominator about 1 away from zero."""
    assert problem.shapes is not None
    shapes, units, arguments = problem.shapes.copy(), problem.denominator_units, _arguments(problem)
    y0, z0 = problem.numerators.constant.copy(), problem.denominators.constant.copy()
    lows = arguments.intervals(problem.region.lower, problem.region.upper)[0]
    for i in np.flatnonzero(problem.is_shaped).tolist():
        shape = Shape(*shapes[i].tolist())
        shapes[i, 3], y0[i] = shape.height * abs(y0[i]), np.sign(y0[i])
        if not shape.is_open:
            below = min(shape.shift / units[i], max(-lows[i], 0.0)) if shape.is_entire else 0.0
            shift = 0.0 if lows[i] >= 1 / 8 else math.ceil(below - 1e-9) + 1.0
            shapes[i, 2], z0[i] = shift * units[i], arguments.constant[i] + shift
    numerators, denominators = Affine(problem.numerators.matrix, y0), Affine(arguments.matrix, z0)
    return replace(problem, shapes=shapes, numerators=numerators, denominators=denominators)
