from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_lfp._algebra.affine import Affine, Polyhedron
from pyomo_lfp._parts.blocks.decomposition import decompose
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp.benchmark.families import Size
from tests.support import minimize, presolved_of, rows

FAMILIES = {
    "budgets:12,2,6": "12 blocks, tied by 2 rows",
    "depots:9,3,20": "9 blocks, tied by 20 rows",
    "weeks:10,3,2": "10 blocks, tied by 27 rows",
    "seasons:12,3,4": "12 blocks, tied by 3 shared variables",
    "apart:5,3,4": "5 blocks, not tied",
}


def shuffled(instance, rng):
    region = instance.region
    order, columns = (rng.permutation(size) for size in region.matrix.shape)
    sides, bounds = (region.row_lower[order], region.row_upper[order]), (region.lower[columns], region.upper[columns])
    tops, bottoms = (Affine(part.matrix[:, columns], part.constant) for part in (instance.tops, instance.bottoms))
    region = Polyhedron(region.matrix[order][:, columns], *sides, *bounds)
    return replace(instance, tops=tops, bottoms=bottoms, region=region)


def description(model):
    return decompose(presolved_of(model), Clock()).description


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", FAMILIES)
def test_the_natural_blocks_are_found_in_any_order(size, seed):
    assert description(shuffled(Size.parse(size).instance(), np.random.default_rng(seed)).model()) == FAMILIES[size]


def stages(depths):
    """Each plant's ratio holds only its first stage, and a row leads from each stage to the next."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([(k, j) for k, depth in enumerate(depths) for j in range(depth + 2)], bounds=(0, 10))
    for k, depth in enumerate(depths):
        rows(m, *(m.x[k, j] + m.x[k, j + 1] >= 1 + 2 * m.x[k, j + 2] for j in range(depth)))
    minimize(m, sum((3 + m.x[k, 0]) / (1 + m.x[k, 1]) for k in range(len(depths))))
    return m, [m.x[k, depth + 1] for k, depth in enumerate(depths)]


def test_a_budget_over_inner_columns_is_a_tie_though_one_block_reaches_it_first():
    m, last = stages([1, 4, 5, 6, 6])
    assert description(rows(m, sum(last) >= 12)) == "5 blocks, tied by 1 row"


def test_a_capacity_in_no_ratio_is_shared_though_one_block_reaches_it_first():
    m, last = stages([1, 4, 5, 6, 6])
    m.size = pyo.Var(bounds=(0, 9))
    rows(m, *(use + m.size >= 4 for use in last))
    m.goal.expr += m.size
    assert description(m) == "5 blocks, tied by 1 shared variable"


@pytest.mark.parametrize("is_chained", [False, True])
def test_copies_of_a_first_stage_are_merged_with_their_equal_rows(is_chained):
    m = pyo.ConcreteModel()
    m.size, m.sold = pyo.Var(range(6), range(2), bounds=(0, 8)), pyo.Var(range(6), bounds=(1, 20))
    for s in range(6):
        rows(m, m.size[s, 0] + m.size[s, 1] <= 10, m.sold[s] <= (1 + s) * m.size[s, 0] + 2 * m.size[s, 1])
        rows(m, *(m.size[s, j] == m.size[s - 1 if is_chained else 0, j] for j in range(2) if s))
    minimize(m, sum((5 + 3 * m.size[s, 0] + m.size[s, 1]) / m.sold[s] for s in range(6)))
    decomposition = decompose(presolved_of(m), Clock())
    assert decomposition.description == "6 blocks, tied by 2 shared variables"
    assert np.bincount(decomposition.blocks.of_row).tolist() == [2] * 6
