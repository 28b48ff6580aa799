"""A root node, as a part meets it."""

import math
from dataclasses import replace

from pyomo_lfp._default.table import TABLE, Chosen
from pyomo_lfp._pipeline.solve import solve_subproblem
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.context import Context
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._search.tree import Node
from pyomo_lfp._spatial.node import NodeState
from pyomo_lfp._spatial.workspace import Workspace
from tests.support import binaries, dot, maximize, minimize, plane, presolved_of, rows


def root(model, step=None, is_relaxed=True):
    """The workspace, and the state after the first LP."""
    presolved, clock = presolved_of(model), Clock()
    context = Context(
        presolved, Incumbent(presolved.problem, 1e-6, 1e-6, clock), clock, solve_subproblem=solve_subproblem
    )
    space = Workspace(replace(context, chosen=Chosen(context)))
    state = NodeState(Node(-math.inf, space.root), space.root)
    if is_relaxed:
        state.answer, state.rounds = space.relaxation.solve(), 1
        state.raise_bound(state.answer.bound)
        if state.answer.point is not None:
            space.move_to(state, state.answer.point, state.answer.duals)
    state.step = step or state.step
    return space, state


def is_due(part, state):
    return next(entry for entry in TABLE if entry.name == part.name).due(part, state)


def best_value(space):
    return space.incumbent.value * space.presolved.problem.objective_unit


def two_ratios():
    """The least value is 2, wherever x equals y."""
    m, x, y = plane()
    return minimize(m, (x + 1) / (y + 1) + (y + 1) / (x + 1))


def knapsack():
    """The LP's point is fractional, and the best value is 13 / 3."""
    m, x = binaries(4)
    return maximize(rows(m, dot([5, 4, 3, 3], x) <= 10), dot([7, 6, 3, 0.1], x) / (3 + x[2] + x[3]))


def delays():
    """Convex. The least value is 4, at x = 1 and y = 1."""
    m, x, y = plane(0.1, 9)
    return minimize(m, x + y + 1 / x + 1 / y)
