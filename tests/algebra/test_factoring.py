import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_lfp._algebra import products, semidefinite, symmetric_systems
from pyomo_lfp._algebra.affine import Affine
from pyomo_lfp._algebra.least_squares import least_squares
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Stop


def with_unit_diagonal(matrix):
    units = sp.diags_array(matrix.diagonal() ** -0.5)
    return sp.csr_array(units @ sp.csr_array(matrix) @ units)


def scattered(height, width, per_row):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(height), per_row), rng.permutation(height * per_row) % width
    return sp.csr_array((rng.normal(size=height * per_row), places), shape=(height, width))


def differences(count):
    return sp.csr_array(sp.eye_array(count - 1, count) - sp.eye_array(count - 1, count, k=1))


@pytest.fixture
def without_eigenvectors(monkeypatch):
    monkeypatch.setattr(semidefinite, "_MOST_EIGENVALUES", 0)


@pytest.mark.usefixtures("without_eigenvectors")
@pytest.mark.parametrize(
    "rows", [differences(3000), scattered(900, 600, 3), scattered(400, 600, 3), scattered(150, 300, 200)]
)
def test_semidefinite_factors_multiply_back_and_solve(rows):
    matrix = with_unit_diagonal(rows.T @ rows)
    factors = semidefinite.factor_semidefinite(matrix, 1e-4, Clock())
    assert factors.shift == 0
    assert abs(factors.matrix.T @ factors.matrix - matrix).max() < 1e-11
    v = factors.matrix @ np.random.default_rng(1).normal(size=matrix.shape[0])
    assert factors.matrix @ factors.solve(v) == pytest.approx(v, abs=1e-7)
    assert factors.solve_transposed(v @ factors.matrix) @ factors.matrix == pytest.approx(v @ factors.matrix, abs=1e-7)


@pytest.mark.usefixtures("without_eigenvectors")
def test_a_rounded_matrix_gets_about_the_least_shift():
    rows = scattered(50, 200, 150)
    matrix = with_unit_diagonal((rows.T @ rows).toarray().round(4))
    least = np.linalg.eigvalsh(matrix.toarray())[0]
    factors = semidefinite.factor_semidefinite(matrix, 1e-4, Clock())
    assert -least <= factors.shift <= -1.01 * least
    assert not semidefinite.is_definite(matrix, Clock())
    assert semidefinite.is_definite(matrix - 2 * least * sp.eye_array(200), Clock())
    with pytest.raises(semidefinite.Indefinite):
        semidefinite.factor_semidefinite(matrix, 1e-9, Clock())


@pytest.mark.parametrize("is_dense", [False, True])
def test_a_series_of_indefinite_systems(is_dense, monkeypatch):
    monkeypatch.setattr(symmetric_systems, "_MOST_AT_ONCE", 100)
    monkeypatch.setattr(symmetric_systems, "_MOST_DENSE_AT_ONCE", 100)
    rows, systems = scattered(300, 500, 2), symmetric_systems.SymmetricSystems(Clock())
    for scale in 1.0, 1e-4:
        curvature = differences(500).T @ differences(500) + scale * sp.eye_array(500)
        matrix = sp.block_array([[curvature, rows.T], [rows, -1e-8 * sp.eye_array(300)]], format="csr")
        sides = matrix @ np.sin(np.arange(800))
        solve = systems.factored(matrix.toarray() if is_dense else matrix)
        assert matrix @ solve(sides) == pytest.approx(sides, abs=1e-10)


@pytest.mark.parametrize("count", [20, 400])
def test_least_squares_in_any_units(count):
    rows = sp.vstack([scattered(2 * count, count, 2), sp.csr_array(np.ones((1, count)))], format="csr")
    sides, units = np.cos(np.arange(2 * count + 1)), 10.0 ** (np.arange(count) % 19 - 9)
    point = least_squares(Affine(rows, -sides).times(np.ones(len(sides)), units), Clock())
    assert point * units == pytest.approx(np.linalg.lstsq(rows.toarray(), sides, rcond=None)[0], abs=1e-9)


@pytest.mark.parametrize("rows", [scattered(3000, 3000, 20), scattered(100, 3000, 5), scattered(40, 400, 300)])
def test_a_cross_product_in_steps(rows, monkeypatch):
    monkeypatch.setattr(products, "_SPARSE_STEP", 3e5)
    assert abs(products.cross_product(rows, 2 * rows, Clock()) - 2 * rows.T @ rows).max() < 1e-12


@pytest.mark.parametrize(
    "step",
    [
        lambda matrix, clock: semidefinite.factor_semidefinite(matrix, 1e-4, clock),
        lambda matrix, clock: semidefinite.is_definite(matrix, clock),
        lambda matrix, clock: symmetric_systems.SymmetricSystems(clock).factored(matrix),
        lambda matrix, clock: products.cross_product(matrix, matrix, clock),
    ],
)
def test_long_steps_look_at_the_clock(step):
    rows = scattered(2000, 2000, 6)
    with pytest.raises(Stop):
        step(with_unit_diagonal(rows.T @ rows), Clock(0))
