"""Sends small models down the routes that only large or hard ones take, so that they can be checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from .._lp import restart_engine
from .._methods.barycentric import contest, search
from .._methods.default import DefaultMethod
from .._methods.output_space import lazy_rows, rough_cuts
from .._methods.output_space import search as output_search
from .._parallel import worker_pool
from .._search.tree import Node, Tree


@contextmanager
def as_large_lp(is_dear: bool = False, lifts_at_once: bool = False) -> Iterator[None]:
    """If it is dear, far points get rough cuts, and the simplex method soon gives way to a fresh start.

    If it lifts at once, a sketch gets its cuts from the root on.
    """
    with (
        patch.multiple(restart_engine, _FEWEST_ROWS=0, is_dense=lambda matrix: False),
        patch.object(restart_engine, "_FIRST_PIVOTS", 0 if is_dear else restart_engine._FIRST_PIVOTS),
        patch.object(rough_cuts, "_LEAST_SAVING", 0.0 if is_dear else math.inf),
        patch.object(lazy_rows, "_OUTGROWN", 1e30 if lifts_at_once else lazy_rows._OUTGROWN),
    ):
        yield


@contextmanager
def with_early_workers() -> Iterator[None]:
    """With several threads, a tree on a sketch shares its nodes from the first split on, in short rounds."""
    with (
        patch.object(output_search, "_SOLO_WORK", 0.0),
        patch.multiple(worker_pool, _SOLO_WORK=1e-3, _START_UP_WORK=0.0, _ROUND_WORK=0.01),
    ):
        yield


@contextmanager
def as_barycentric(box_width: float = 0.05) -> Iterator[None]:
    """From a poor incumbent: with the optimum in hand, a bound that is too high would go unnoticed."""
    expand = DefaultMethod.expand

    def expand_but_for_the_root(method: DefaultMethod, node: Node) -> list[Node]:
        context = method._context
        if node.region is not None or context.depth or not contest.can_slice(context.domain):
            return expand(method, node)
        point = context.lp_over_linear().minimize(np.ones(context.domain.core.variable_count)).point
        tree = Tree(context.incumbent, context.clock)
        tree.plant([Node(node.bound, method.workspace.root)])
        if point is not None and context.incumbent.offer(point):
            contest.Contest(context, method._pieces).hold(tree)
        return tree.open_nodes()

    with (
        patch.multiple(contest, _FEWEST_RATIOS=1, _WINNING_GAP=math.inf),
        patch.object(search, "_FIRST_BOX_WIDTH", box_width),
        patch.object(DefaultMethod, "expand", expand_but_for_the_root),
    ):
        yield
