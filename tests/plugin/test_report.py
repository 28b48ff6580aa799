import numpy as np
import pyomo.environ as pyo

from pyomo_lfp._plugin.report import explanation
from pyomo_lfp._reading.reader import read_model
from pyomo_lfp._runtime.clock import Clock
from pyomo_lfp._runtime.status import Status
from pyomo_lfp._search.outcome import Bounds, Outcome
from tests.support import minimize, plane


def test_only_a_variable_with_no_bound_is_said_to_grow_without_limit():
    m, x, y = plane(0, 1e9)
    m.on = pyo.Var(within=pyo.Binary)
    minimize(m, (1 + m.on) / (1 + x + y))
    stall = Outcome(Status.STALLED, Bounds(1e-7, 0.0), runaway=(np.arange(3), np.arange(1)))
    assert "without limit" not in explanation(stall, read_model(m, Clock()))
    y.setub(None)
    assert "improving with 'y', which can grow without limit" in explanation(stall, read_model(m, Clock()))
