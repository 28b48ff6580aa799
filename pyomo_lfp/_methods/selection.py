"""The one place where the default method chooses its algorithms, from the structure of the problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._lp.restart_engine import is_large
from .._presolve.domain import Domain
from .._search.tree import Node
from .capture.search import solve_capture
from .capture.shares import is_capture
from .context import Context
from .min_max import solve_worst_ratio, worst_ratio
from .output_space.search import has_few_outputs, solve_in_output_space
from .single_ratio import is_single_ratio, solve_single_ratio
from .spatial.relaxation.curve import convex_ratios, find_curves
from .spatial.search import Integers

_FEW_BINARIES = 25


class Algorithm(NamedTuple):
    """Works on the whole problem, and raises the node's bound, nearly always as far as the best value."""

    name: str
    run: Callable[[Context, Node], None]


class Plan(NamedTuple):
    """The algorithms run first. Whatever they leave open goes to the spatial search."""

    structure: str
    algorithms: Sequence[Algorithm]
    integers: Integers

    def describe(self, domain: Domain) -> str:
        if self.algorithms:
            return f"{self.structure}: {self.algorithms[0].name}"
        search = {"no ratio": "linear programming", "convex": "tangent cuts"}.get(
            self.structure, "spatial branch and bound"
        )
        return f"{self.structure}: {search}" + (f", with the integers {self.integers.value}" * domain.core.has_integers)


def choose(context: Context) -> Plan:
    domain, core = context.domain, context.domain.core
    if is_capture(domain):
        cuts = Algorithm("branch and cut with lifted tangents", solve_capture)
        return Plan("saturating shares", [cuts], Integers.OWN_TREE)
    curves = find_curves(core)
    is_convex = bool(convex_ratios(curves, domain.two_sided).all())
    # Where every integer has its secants, our tree closes the last digits far sooner than the MIP solver.
    is_stepped = 0 < core.integer.sum() <= sum(curve.step > 0 for curve in curves.values())
    integers = Integers.OWN_TREE if is_stepped and is_convex else _who_takes_integers(domain, is_convex)
    if not core.ratio_count:
        return Plan("no ratio", [], integers)
    if core.has_shapes:
        return Plan("convex" if is_convex else "general", [], integers)
    if is_single_ratio(domain):
        return Plan("one ratio", [Algorithm("Dinkelbach's steps", solve_single_ratio)], integers)
    if has_few_outputs(domain) and not is_convex and not worst_ratio(domain):
        return Plan("few ratios in a large LP", [Algorithm("search in output space", solve_in_output_space)], integers)
    if worst_ratio(domain):
        return Plan("min-max", [Algorithm("generalised Dinkelbach steps", solve_worst_ratio)], integers)
    return Plan("convex" if is_convex else "general", [], integers)


def _who_takes_integers(domain: Domain, is_convex: bool) -> Integers:
    """Our own tree's bounds are safe and the MIP solver's are not, so the wider the data, the later it is asked."""
    if not (domain.core.has_integers and domain.ratios_suit_mip):
        return Integers.OWN_TREE
    if not (is_convex and domain.suits_mip):
        return Integers.RACE
    widths = (domain.linear.upper - domain.linear.lower)[domain.core.integer]
    is_small = np.log2(widths + 1).sum() <= _FEW_BINARIES and domain.core.ratio_count and not is_large(domain.linear)
    return Integers.HAND_OVER if is_small else Integers.MIP
