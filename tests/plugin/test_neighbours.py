"""The solver beside frameworks, threads and other users of HiGHS."""

import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
import threadpoolctl
from pyomo.opt import OptSolver

from pyomo_lfp._lp import guest
from pyomo_lfp._plugin import loader
from pyomo_lfp._plugin.options import LfpConfig, resolve
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.plugin.test_hosting import needs_posix, priced, script
from tests.support import branching_model, solve, status


def own_highs_runs(threads):
    highs = highspy.Highs()
    highs.silent(), highs.setOptionValue("threads", threads), highs.addVariable(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.parametrize("use", [solve, lambda m: pyo.TransformationFactory("lfp.ep").apply_to(m)])
def test_the_users_highs_has_any_thread_count_before_and_after(use):
    def job():
        use(priced())
        is_free = own_highs_runs(3)
        use(priced())
        return is_free, own_highs_runs(3), own_highs_runs(2)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(job).result() == (True, True, False)


@needs_posix
def test_a_fork_and_a_solve_inside_the_users_highs_callback():
    run = script("""
import highspy
h, rng, seen = highspy.Highs(), np.random.default_rng(0), []
h.silent(), h.setOptionValue("threads", 1)
x = h.addBinaries(25)
for _ in range(3): h.addConstr((x * rng.integers(1, 50, 25)).sum() <= 200)
def report(event):
    if not seen:
        child = multiprocessing.get_context("fork").Process(target=int)
        child.start(), child.join(), seen.append(status(solve(knapsack())))
h.cbMipImprovingSolution.subscribe(report)
h.maximize((x * rng.integers(1, 50, 25)).sum())
print(*seen)
""")
    assert (run.returncode, run.stdout) == (0, "optimal\n")


def test_two_cores_after_the_main_thread_has_ended():
    run = script("""
from pyomo_lfp._parallel import worker_pool
worker_pool._SOLO_WORK, worker_pool._START_UP_WORK = 0.01, 0.0
def job():
    threading.main_thread().join()
    print(status(solve(branching_model(), threads=2)))
threading.Thread(target=job).start()
""")
    assert (run.stdout, run.stderr) == ("optimal\n", "")


def test_appsi_in_threads_that_switch_all_the_time():
    models, interval = [paper_example("huang_1") for _ in range(18)], sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(6) as pool:
            found = list(pool.map(lambda m: solve(m, method="huang", abs_gap=0.01).problem.upper_bound, models))
    finally:
        sys.setswitchinterval(interval)
    assert found == pytest.approx([PAPER_EXAMPLES["huang_1"]] * 18, abs=0.011)


def test_the_whole_surface_of_a_legacy_solver():
    solver = pyo.SolverFactory("lfp_bb", solver_io="lp")
    assert [name for name in dir(OptSolver) if name[0] != "_" and not hasattr(solver, name)] == []
    assert solver.has_capability("sos2") and not solver.has_capability("magic")
    solver.tee = log = io.StringIO()
    solver.solve(priced()), solver.reset()
    assert status(solver.solve(priced(), options_string="seconds=0")) == "maxTimeLimit"
    assert "Optimal." in log.getvalue()


@pytest.mark.parametrize(
    ("option", "names"),
    [
        ("rel_gap", ["ratioGap", "ratio", "mipgap", "mip tolerances mipgap"]),
        ("abs_gap", ["allowableGap", "mip_tolerances_absmipgap"]),
        ("time_limit", ["seconds", "sec", "tmlim", "timelimit"]),
    ],
)
def test_the_names_of_cbc_glpk_and_cplex(option, names):
    assert [resolve(LfpConfig(), {"options": {name: 0.25}})[option] for name in names] == [0.25] * len(names)


def test_a_backslash_in_option_text_is_part_of_a_path():
    assert resolve(LfpConfig(), {"options": r"logfile='my runs\a.log' method=liu"}).logfile == r"my runs\a.log"


def test_numpys_error_settings_stay_the_users(monkeypatch):
    monkeypatch.setattr(guest, "FLOAT_ERRORS", "ignore")
    seen = []
    with np.errstate(all="raise"):
        results = solve(paper_example("huang_5"), callback=lambda _: seen.append(np.geterr()["divide"]))
    assert status(results) == "optimal" and set(seen) == {"raise"}


def test_blas_has_one_thread_only_while_several_cores_search():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    seen = []
    with threadpoolctl.threadpool_limits(2, "blas"):
        assert status(solve(priced(), threads=2, callback=lambda _: seen.append(counts()))) == "optimal"
        assert seen[0] == {1} and counts() == {2}


def test_a_frozen_program_starts_no_copy_of_itself(monkeypatch, caplog):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    before = threading.active_count()
    assert status(solve(branching_model(), threads=2)) == "optimal"
    assert "in this process alone" in caplog.text and threading.active_count() == before


def test_multipliers_obey_the_time_limit(monkeypatch, caplog):
    monkeypatch.setattr(loader, "Clock", lambda seconds, clock=loader.Clock: clock(0))
    assert status(solve(m := priced())) == "optimal" and not len(m.dual) and "left empty" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_oemof_solph_with_a_cost_per_unit():
    solph = pytest.importorskip("oemof.solph")
    system = solph.EnergySystem(timeindex=solph.create_time_index(2030, number=3), infer_last_interval=False)
    bus = solph.Bus(label="power")
    cheap = solph.components.Source("cheap", outputs={bus: solph.Flow(nominal_capacity=4, variable_costs=1)})
    dear = solph.components.Source("dear", outputs={bus: solph.Flow(nominal_capacity=9, variable_costs=6)})
    sales = solph.components.Sink("sales", inputs={bus: solph.Flow(nominal_capacity=10, minimum=0.1)})
    system.add(bus, cheap, dear, sales)
    m = solph.Model(system)
    m.objective.expr = (24 + m.objective.expr) / sum(m.flow[bus, sales, t] for t in m.TIMESTEPS)
    m.solve(solver="lfp_bb", cmdline_options={"ratioGap": 1e-6, "seconds": 60})
    assert status(m.solver_results) == "optimal"
    assert pyo.value(m.objective) == pytest.approx(3)
