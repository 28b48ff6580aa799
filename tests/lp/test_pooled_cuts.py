import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_lfp._algebra.affine import Polyhedron
from pyomo_lfp._lp.program import Layout, Program
from pyomo_lfp._lp.solver import Lp
from pyomo_lfp._runtime.clock import Clock


def test_idle_cuts_leave_the_engine_and_still_hold():
    rng, ones = np.random.default_rng(0), np.ones(4)
    box = Polyhedron(sp.csr_array(ones[None]), -9 * ones[:1], 9 * ones[:1], -9 * ones, 9 * ones)
    program = Program(Layout(box, has_cuts_on_x=True))
    lp, cuts = Lp(program, Clock()), np.zeros((0, 4))
    for turn in range(120):
        cuts = np.vstack([cuts, rng.normal(size=(3, 4))])
        program.pool_cuts("cut", range(4), cuts[-3:], -np.ones(3))
        cost = rng.normal(size=4)
        truth = linprog(cost, np.vstack([-cuts, ones, -ones]), np.r_[np.ones(len(cuts)), 9, 9], bounds=(-9, 9)).fun
        assert lp.minimize(cost, slack=1e-3 * (turn % 2), basis_key=turn % 5).bound == pytest.approx(truth, abs=1e-7)
    assert len(lp._engine._set.rows) < len(cuts) / 3
