"""One tree over the outputs, which takes the large LP's cuts as it goes."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ... import _tolerances as tol
from ..._lp.highspy_engine import HighspyEngine
from ..._lp.restart_engine import is_large, is_wide
from ..._presolve.domain import Domain
from ..._presolve.signs import orient
from ..._problem import Floats, Problem
from ..._search.incumbent import Incumbent
from ..._search.sharing import Assistance
from ..._search.tree import Node, Tree
from ..context import Context
from ..spatial.node_loop import NodeLoop
from ..spatial.registry import outer_parts
from ..spatial.workspace import Workspace
from .hull import ProjectionFailed
from .image import Image, output_count
from .oracle_cuts import OracleCuts, OracleFailed

_MOST_OUTPUTS = 41
_MOST_IF_WIDE = 7  # the plain search prices columns too, so its LPs cost little more, and it needs far fewer
_RATIO_STEPS, _RATIO_SLACK = 8, 0.01
_LOOSE_RANGE = 1.3  # times the largest value seen; a looser bound on a denominator is worth an LP


def has_few_outputs(domain: Domain) -> bool:
    """Where a ratio is held from both sides, too few of the search's points are feasible for the cuts to find them."""
    if domain.core.has_integers or domain.two_sided.any():
        return False
    return is_large(domain.linear) and output_count(domain.core) <= (
        _MOST_IF_WIDE if is_wide(domain.linear) else _MOST_OUTPUTS
    )


def solve_in_output_space(context: Context, node: Node) -> None:
    context.clock.pause_after(math.inf)
    with suppress(OracleFailed, ProjectionFailed):
        _Search(context, node).run()


class _Candidates(Incumbent):
    """The incumbent as the small problem sees it. A point offered here is not yet known to be feasible."""

    def __init__(self, view: Incumbent, candidates: list[Floats]) -> None:
        vars(self).update(vars(view))
        self._candidates = candidates

    def offer(self, x: Floats) -> bool:
        self._candidates.append(x[: self.problem.variable_count])
        return False


class _Search:
    def __init__(self, context: Context, node: Node) -> None:
        self._context, self._node, self._image = context, node, Image(context.domain)
        self._oracle = context.oracle(self._image.outputs)
        self._cuts = OracleCuts(context, self._image, self._oracle)
        self._ratio_ranges: Floats | None = None

    def run(self) -> None:
        self._node.bound = max(self._node.bound, self._sum_of_lows(self._context.domain.r_low, self._image.lower))
        self._first_points()
        context, cuts, node = self._context, self._cuts, self._node
        domain = Domain.of(orient(self._small_problem(), context.clock))
        if self._ratio_ranges is not None and domain.core.ratio_count == self._ratio_ranges.shape[1]:
            low, high = self._ratio_ranges * cuts.units[self._image.z] / cuts.units[self._image.y]
            domain = replace(domain, r_low=np.maximum(domain.r_low, low), r_high=np.minimum(domain.r_high, high))
        view = context.incumbent.view(domain.problem, lambda x: self._image.outputs(x) / cuts.units, lambda x: x)
        incumbent = _Candidates(view, cuts.candidates)
        small = Context(domain, incumbent, context.clock, HighspyEngine, 1, Assistance(), context.depth + 1)
        space = Workspace(small, None)
        cuts.attach(space.envelope.program)
        space.relaxation.has_lazy_rows = True
        loop, tree = NodeLoop(space, outer_parts(space, cuts)), Tree(incumbent, context.clock)
        tree.plant([Node(-math.inf, space.root)])
        tree.follow(loop.expand, node)

    def _first_points(self) -> None:
        context, image, cuts, oracle = self._context, self._image, self._cuts, self._oracle
        if not oracle.vertices:
            start = context.incumbent.point
            cuts.ask(image.gradient(oracle.outputs(start)) if start is not None else self._first_direction())
        if not oracle.vertices:
            cuts.ask(np.zeros(len(image.worse)))
        for k in range(image.z.start, image.z.stop):
            if oracle.vertices and oracle.values[:, k].max() <= 0:
                self._largest(k)
        if not oracle.vertices:
            raise OracleFailed
        self._set_units(np.abs(oracle.values).mean(axis=0))
        cuts.descend(np.full(len(oracle.vertices), 1 / len(oracle.vertices)))
        if context.incumbent.point is not None:
            self._set_units(oracle.outputs.magnitudes(context.incumbent.point))

    def _first_direction(self) -> Floats:
        """The gradient where every variable is at its scale."""
        image, (lower, upper) = self._image, self._context.domain.implied
        typical = image.outputs(np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(1.0, lower, upper)))
        typical[image.z] = np.maximum(typical[image.z], 1e-3)
        return image.gradient(typical)

    def _largest(self, k: int) -> float:
        return -self._cuts.ask(-1.0 * (np.arange(len(self._image.worse)) == k))[0]

    def _set_units(self, sizes: Floats) -> None:
        self._cuts.units = np.exp2(np.round(np.log2(np.where(sizes > 1e-6, sizes, 1.0))))

    def _least_ratio(self, i: int, z_high: float) -> float:
        """A few of Dinkelbach's steps. They leave the cuts that do most to narrow the ratio's range."""
        y, z = self._image.y.start + i, self._image.z.start + i
        direction, least = np.zeros(len(self._image.worse)), float(self._context.domain.r_low[i])
        for _ in range(_RATIO_STEPS):
            values = self._oracle.values[self._oracle.values[:, z] > 0]
            level = (values[:, y] / values[:, z]).min()
            level -= _RATIO_SLACK * abs(level)
            direction[y], direction[z] = 1.0, -level
            if (excess := self._cuts.ask(direction.copy())[0]) >= 0:
                return max(least, level + excess / z_high)
        return least

    def _sum_of_lows(self, ratio_lows: Floats, lower: Floats) -> float:
        core = self._context.domain.core
        terms = core.weights[core.weights > 0] * ratio_lows[core.weights > 0]
        terms = np.append(terms, [lower[-1] if core.cost.any() else 0.0, core.offset])
        return float(terms.sum() - tol.SMALLEST_DENOMINATOR * np.abs(terms).sum())

    def _narrow_by_cutoff(self, lower: Floats, upper: Floats) -> None:
        """Below the cutoff no ratio can be large, which keeps a denominator under a fixed cost away from zero."""
        domain, image, incumbent = self._context.domain, self._image, self._context.incumbent
        weights = domain.core.weights
        if incumbent.point is None or not np.all(weights > 0):
            return
        lows = np.array([self._least_ratio(i, z_high) for i, z_high in enumerate(upper[image.z])])
        for k in range(image.z.start, image.z.stop):
            if upper[k] > _LOOSE_RANGE * self._oracle.values[:, k].max():
                upper[k] = min(upper[k], self._largest(k))
        least = self._sum_of_lows(lows, lower)
        self._node.bound = max(self._node.bound, least)
        if not math.isfinite(least):
            return
        incumbent.discard(incumbent.cutoff)
        highs = lows + max(incumbent.value - least, 0.0) / weights
        self._ratio_ranges = np.array([lows, highs])
        is_repelled = (lower[image.y] > 0) & (highs > 0)
        floors = np.where(is_repelled, lower[image.y] / np.where(is_repelled, highs, 1.0), 0.0)
        lower[image.z] = np.minimum(np.maximum(lower[image.z], floors), upper[image.z])
        with np.errstate(invalid="ignore"):
            upper[image.y] = np.fmin(upper[image.y], np.maximum(highs * upper[image.z], highs * lower[image.z]))

    def _small_problem(self) -> Problem:
        image, units = self._image, self._cuts.units
        lower, upper, axes = image.lower.copy(), image.upper.copy(), np.eye(len(units))
        for k in np.flatnonzero(np.isinf(lower) & (image.worse >= 0)).tolist():
            lower[k] = self._cuts.ask(axes[k])[0]
        for k in np.flatnonzero(np.isinf(upper) & (image.worse <= 0)).tolist():
            upper[k] = self._largest(k)
        if self._context.domain.is_open:
            self._narrow_by_cutoff(lower, upper)
        return image.problem(sp.csr_array(np.diag(units)), lower / units, upper / units, units)
