"""The problem in terms of its outputs: the numerators, the denominators and the linear parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..._algebra.affine import Affine, Polyhedron
from ..._algebra.arrays import Floats, Sparse, scaled
from ..._problem.problem import Problem
from ..._reductions.presolve.presolved import Presolved


def output_count(core: Problem) -> int:
    return 2 * core.ratio_count + int(core.cost.any()) + int(np.count_nonzero(np.diff(core.region.matrix.indptr)))


class Image:
    def __init__(self, presolved: Presolved) -> None:
        self._core = core = presolved.core
        self._rows = np.flatnonzero(np.diff(core.region.matrix.indptr))
        cost = Affine.of_vector(core.cost).take(np.arange(int(core.cost.any())))
        self.outputs = Affine.stacked(core.numerators, core.denominators, core.rows.take(self._rows), cost)
        self.lower, self.upper = self.outputs.intervals(*presolved.implied)
        self.y, self.z = slice(0, core.ratio_count), slice(core.ratio_count, 2 * core.ratio_count)
        self.lower[self.z], self.upper[self.z] = presolved.z_floor, presolved.z_high
        one_sided = 1.0 * ~presolved.two_sided
        by_sides = 1.0 * np.isinf(core.region.row_lower) - 1.0 * np.isinf(core.region.row_upper)
        by_sign = 1.0 * (presolved.r_high <= 0) - 1.0 * (presolved.r_low >= 0)
        self.worse = np.concatenate([one_sided, one_sided * by_sign, by_sides[self._rows], np.ones(len(cost))])
        """It gives the way in which each output can move without ever gaining anything, or zero."""

    def problem(self, values: Sparse, lower: Floats, upper: Floats, ratio_units: Floats | None = None) -> Problem:
        """Returns the problem in variables whose outputs are `values @ variables`, in `ratio_units` if given."""
        core, p, zeros = self._core, self._core.ratio_count, np.zeros(self._core.ratio_count)
        numerators, denominators = Affine(values[self.y], zeros), Affine(values[self.z], zeros)
        places = self._rows, 2 * p + np.arange(len(self._rows))
        picking = sp.csr_array((np.ones(len(self._rows)), places), shape=(len(core.row_units), values.shape[0]))
        region = Polyhedron(sp.csr_array(picking @ values), core.region.row_lower, core.region.row_upper, lower, upper)
        cost = values[[-1]].toarray()[0] if core.cost.any() else np.zeros(len(lower))
        integer = np.zeros(len(lower), dtype=bool)
        problem = replace(
            core, region=region, integer=integer, cost=cost, numerators=numerators, denominators=denominators
        )
        if ratio_units is None:
            return problem
        y_units, z_units = ratio_units[self.y], ratio_units[self.z]
        return replace(
            problem,
            numerators=numerators.times(1 / y_units),
            denominators=denominators.times(1 / z_units),
            weights=core.weights * y_units / z_units,
            row_weights=scaled(core.row_weights, columns=y_units / z_units),
        )

    def value(self, outputs: Floats) -> Floats:
        """Returns the objective at one point or several. It is infinite where a denominator is not positive."""
        core, z = self._core, outputs[..., self.z]
        ratios = outputs[..., self.y] / np.where(z > 0, z, 1.0)
        values = ratios @ core.weights + outputs[..., -1] * core.cost.any() + core.offset
        return np.where(np.all(z > 0, axis=-1), values, np.inf)

    def magnitude(self, outputs: Floats) -> float:
        """Returns the size of the objective's terms."""
        return float(np.abs(self.gradient(outputs) * outputs)[self.y].sum() + abs(outputs[-1]) * self._core.cost.any())

    def excess(self, points: Floats) -> Floats:
        """Returns how far each point misses the rows that hold ratios."""
        region, first = self._core.region, self.z.stop
        levels = self._core.row_weights @ (points[:, self.y] / points[:, self.z]).T
        levels[self._rows] += points[:, first : first + len(self._rows)].T
        misses = np.maximum(region.row_lower[:, None] - levels, levels - region.row_upper[:, None])
        return (misses / (1 + np.abs(levels))).max(axis=0, initial=0.0)

    def gradient(self, outputs: Floats) -> Floats:
        gradient, z = np.zeros(len(outputs)), outputs[self.z]
        gradient[-1] = self._core.cost.any()
        gradient[self.y] = self._core.weights / z
        gradient[self.z] = -gradient[self.y] * outputs[self.y] / z
        return gradient
