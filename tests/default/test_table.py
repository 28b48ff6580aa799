import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from pyomo_lfp._default.table import SWITCHABLE, TABLE, Entry, Kind
from pyomo_lfp._parallel import executor
from pyomo_lfp._parts.reciprocals.relaxator import Reciprocals
from pyomo_lfp._parts.relaxators.single_ratio import SingleRatio
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.routes import PIECEWISE_MIP, QUADRATIC_BOUND, as_large_lp
from tests.support import solve, status

ROUTES = {
    "huang:3,4,6": {},
    "huang:5,4,8": QUADRATIC_BOUND,
    "planning:1,5,5": {},
    "assortment:3,4,14": PIECEWISE_MIP,
    "capture:30,3,12": {},
    "factories:2,3,8": as_large_lp(),
    "transport:2,4,5": as_large_lp(),
}


def run(size, **options):
    log = io.StringIO()
    results = solve(Size.parse(size).instance().model(), tee=log, **options)
    lines = log.getvalue().splitlines()
    first = next(k for k, line in enumerate(lines) if line.startswith("part  "))
    return results, [line.split("  ")[0] for line in lines[first + 1 : -1]]


@pytest.mark.parametrize("size", ROUTES)
def test_each_part_in_the_log_can_be_switched_off_and_the_bounds_stay_valid(size):
    route = ROUTES[size]
    whole, names = run(size, **route)
    assert status(whole) == "optimal" and set(names) <= {entry.name for entry in TABLE}
    for name in set(names) & set(SWITCHABLE) - {"presolve"}:
        results, left = run(size, **route | {"disable": [name, *route.get("disable", ())], "node_limit": 8})
        assert name not in left
        assert results.problem.lower_bound <= whole.problem.upper_bound + 1e-7, name
        assert results.problem.upper_bound >= whole.problem.lower_bound - 1e-7, name


def test_names_may_come_as_text():
    _, names = run("huang:3,4,6", options="disable=bound_tightening,Local_Search node_limit=3")
    assert "LP relaxation" in names and not {"bound tightening", "local search"} & set(names)


@pytest.mark.parametrize("name", ["magic", "reading", "barycentric search", "first-order cuts", "lifted cuts"])
def test_a_name_that_is_no_switch_only_warns(name, caplog):
    assert status(run("huang:3,4,6", disable=[name])[0]) == "optimal"
    assert f"names '{name}'" in caplog.text


LONG = [
    ("capture:200,5,30", {}),
    ("transport:3,6,8", as_large_lp()),
    ("transport:3,6,8", as_large_lp() | {"disable": ["waves"]}),
]


@pytest.mark.parametrize(("size", "route"), LONG)
def test_the_memory_limit_covers_every_route(size, route):
    assert status(run(size, memory_limit=0, **route)[0]) == "resourceInterrupt"


@pytest.mark.parametrize(("size", "route"), LONG)
def test_an_executor_serves_every_route(size, route, monkeypatch):
    monkeypatch.setattr(executor, "_SHORT_WORK", 1e-4)
    tasks = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            tasks.append(0)
            return super().submit(*arguments)

    with Counting(2) as pool:
        shared, alone = run(size, executor=pool, **route)[0], run(size, **route)[0]
    assert status(shared) == "optimal" and tasks
    assert shared.problem.upper_bound == pytest.approx(alone.problem.upper_bound, rel=3e-6)


def algorithms(model, **options):
    log = io.StringIO()
    assert status(solve(model, tee=log, **options)) == "optimal"
    return [line.split(": ")[-1] for line in log.getvalue().splitlines() if line.startswith("Algorithm")]


def test_the_log_names_a_root_relaxator_only_if_it_keeps_the_root(monkeypatch):
    model = Size.parse("narrow:8,3,12").instance().model
    assert algorithms(model(), _force=["reciprocal lifting"]) == ["reciprocal lifting"]
    monkeypatch.setattr(Reciprocals, "relax_root", lambda part, node: None)
    assert algorithms(model(), _force=["reciprocal lifting"]) == ["spatial branch and bound"]


def test_the_log_names_the_mip_that_takes_the_integers_at_the_root():
    assert algorithms(Size.parse("assortment:3,4,14").instance().model(), **PIECEWISE_MIP) == ["piecewise MIP"]


def test_the_log_says_when_another_part_goes_on(monkeypatch):
    monkeypatch.setattr(SingleRatio, "relax_root", lambda part, node: None)
    model = Size.parse("huang:1,4,6").instance().model()
    assert algorithms(model) == [
        "Dinkelbach's steps",
        "spatial branch and bound",
    ]


def test_each_row_has_the_conditions_that_its_kind_reads():
    timed = Kind.PROPAGATOR, Kind.HEURISTIC, Kind.RELAXATOR, Kind.BRANCHING_RULE
    for k, entry in enumerate(TABLE):
        assert (entry.due is not Entry("", entry.kind).due) == (entry.kind in timed), entry.name
        assert (entry.owner in [other.name for other in TABLE[:k]]) == (entry.kind is Kind.STEP), entry.name
        assert entry.gives_up is None or entry.kind is Kind.ROOT_RELAXATOR, entry.name
        assert (entry.takes_integers is not None) == hasattr(entry.build, "take_integers"), entry.name
