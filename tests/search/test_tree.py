from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._search.incumbent import Incumbent
from pyomo_lfp._search.tree import Node, Tree
from tests.parts.support import two_ratios
from tests.support import presolved_of


def test_a_restart_drops_the_nodes_that_workers_hold():
    clock = Clock()
    tree = Tree(Incumbent(presolved_of(two_ratios()).problem, 1e-6, 0.0, clock), clock)
    tree.plant([Node(1.0, "away"), Node(2.0, "waiting")])
    away = tree.take()
    tree.restart([Node(3.0, "new")])
    tree.replace([away], [Node(1.5, "child")])
    assert [node.region for node in tree.open_nodes()] == ["new"] and tree.bound == 3.0
