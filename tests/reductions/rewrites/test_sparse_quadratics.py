"""A sparse quadratic stays sparse, from its reading to its QPs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from pyomo_lfp._lp import qp
from pyomo_lfp._lp.program import Program
from pyomo_lfp._parts.convex import newton
from tests.reading.test_quadratic_centres import as_read
from tests.reading.test_refusals import assert_refused
from tests.support import assert_solves, dot, minimize, rows


def budget(count, bounds=(0, 1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=bounds)
    return rows(m, sum(m.x[:]) == 1), list(m.x.values())


def banded(x, diagonal):
    return sum(float(entry) * y**2 for entry, y in zip(diagonal, x)) + sum(y * z for y, z in itertools.pairwise(x))


@pytest.mark.parametrize("bounds", [(0, 1), (None, None)])
@pytest.mark.parametrize("count", [300, pytest.param(6000, marks=pytest.mark.long)])
def test_a_banded_form(count, bounds, monkeypatch):
    (m, x), diagonal = budget(count, bounds), 2.0 + np.arange(count) % 3
    minimize(m, count * banded(x, diagonal))
    (definition,) = as_read(m).extras.definitions
    assert definition.quadratic.matrix.nnz < 20 * count
    programs, build = [], Program.__init__
    monkeypatch.setattr(Program, "__init__", lambda self, *parts: (programs.append(self), build(self, *parts))[1])
    matrix = sp.diags_array([0.5, diagonal, 0.5], offsets=[-1, 0, 1], shape=(count, count), format="csc")
    assert_solves(m, count / spsolve(matrix, np.ones(count)).sum())
    assert max(program.cut_entries.size for program in programs) < count


@pytest.mark.parametrize("correlation", [0, 0.3])
@pytest.mark.parametrize("count", [400, pytest.param(6000, marks=pytest.mark.long)])
def test_a_factor_model_has_no_dense_hessian(count, correlation, monkeypatch):
    rng, (m, x) = np.random.default_rng(0), budget(count, (-1, 1))
    loadings, own = rng.normal(0.03, 0.05, (3, count)), rng.uniform(0.01, 0.09, count)
    among, exposures = np.eye(3) + correlation, [dot(row, x) for row in loadings]
    shared = sum(float(entry) * exposures[i] * exposures[j] for (i, j), entry in np.ndenumerate(among) if entry)
    minimize(m, count * pyo.sqrt(shared + sum(float(entry) * y**2 for entry, y in zip(own, x))))
    sizes = []

    def counted(region, cost, hessian, *others):
        sizes.append(hessian.nnz + region.matrix.nnz)
        return qp.qp_step(region, cost, hessian, *others)

    monkeypatch.setattr(newton, "qp_step", counted)
    # Woodbury's formula gives the sum of the entries of the inverse.
    pull = loadings @ (1 / own)
    total = (1 / own).sum() - pull @ np.linalg.solve(np.linalg.inv(among) + loadings / own @ loadings.T, pull)
    assert_solves(m, count / np.sqrt(total))
    assert 0 < max(sizes) < 10 * count


def test_a_long_singular_form_about_a_far_centre():
    m, x = budget(400, (None, None))
    d = [y - 1e6 - j for j, y in enumerate(x)]
    minimize(m, pyo.sqrt(sum(p * p - 2 * p * q + q * q for p, q in itertools.pairwise(d)) + 0.25))
    (definition,) = as_read(m).extras.definitions
    steps = np.random.default_rng(0).normal(size=400)
    for reach in 0, 1:
        point = np.append(1e6 + np.arange(400) + 5 + reach * steps, 0)
        exact = np.sqrt(reach * np.diff(steps) @ np.diff(steps) + 0.25)
        assert definition.quadratic.value(point) == pytest.approx(exact, rel=1e-8)


def test_a_long_indefinite_form_is_refused():
    m, x = budget(300)
    minimize(m, banded(x, np.full(300, 0.9)) + sum(0.1 * x[k] * x[k + gap] for gap in (2, 3) for k in range(297)))
    assert_refused(m, "'goal'", "neither convex nor concave", "or beyond")


@pytest.mark.parametrize("count", [60, 150, 200])
def test_a_singular_norm_that_is_zero_at_the_optimum(count):
    m, bends = pyo.ConcreteModel(), np.diff(np.eye(count), 2, axis=0)
    m.x, m.t, gram = pyo.Var(range(count), bounds=(-5, 5)), pyo.Var(bounds=(0, 1)), bends.T @ bends
    y = [x - float(centre) for x, centre in zip(m.x[:], np.random.default_rng(count).random(count))]
    roughness = sum(float(gram[i, j]) * y[i] * y[j] for i, j in zip(*gram.nonzero()))
    assert assert_solves(minimize(m, pyo.sqrt(roughness) + 1 / (1 + m.t)), 0.5).solver.lp_count < 20
