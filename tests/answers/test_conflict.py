import io
import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn
from scipy.optimize import linprog

from pyomo_lfp import UnsupportedModelError, find_conflict
from pyomo_lfp._answers import conflict as conflict_module
from pyomo_lfp._answers.certificate import LinearSystem
from pyomo_lfp._answers.subsets import SIDES, Subsets
from pyomo_lfp._runtime.status import Status, Stop
from tests.support import binaries, dot, maximize, minimize, plane, printed, rows, solve


def names(conflict):
    return sorted(c.name for c in conflict.constraints), sorted((v.name, side) for v, side in conflict.bounds)


def alloy(least_purity):
    m = pyo.ConcreteModel()
    m.scrap, m.ingot, m.flux = pyo.Var(bounds=(0, 90)), pyo.Var(bounds=(0, 30)), pyo.Var(bounds=(0, 5))
    m.batch = pyo.Constraint(expr=m.scrap + m.ingot >= 60)
    m.purity = pyo.Constraint(expr=(80 * m.scrap + 100 * m.ingot) / (m.scrap + m.ingot) >= least_purity)
    m.furnace = pyo.Constraint(expr=m.scrap + m.ingot + m.flux <= 100)
    return minimize(m, (m.scrap + 4 * m.ingot) / (m.flux + 1))


def test_a_limit_on_a_ratio_comes_with_its_best_value():
    before, log = printed(m := alloy(95)), io.StringIO()
    conflict = find_conflict(m, tee=log)
    assert names(conflict) == (["batch", "purity"], [("ingot", "upper")]) and conflict.is_minimal
    assert "purity can reach 90, and 95 is asked" in str(conflict) and "certificate" in log.getvalue()
    assert printed(m) == before and m.scrap.value is None
    assert b"pyomo_lfp._" not in pickle.dumps(conflict)


def test_a_feasible_model_has_none_and_an_infeasible_one_points_here():
    assert find_conflict(alloy(85)) is None
    assert "find_conflict" in solve(alloy(95)).solver.termination_message


@pytest.mark.parametrize("seed", range(8))
def test_a_linear_conflict_is_infeasible_and_needs_every_member(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    matrix, sides = rng.integers(-3, 4, (25, 6)) * 10.0 ** rng.integers(-2, 3, (25, 1)), rng.uniform(-3, 1, 25)
    m.x = pyo.Var(range(6), bounds=(-1, 2))
    m.row = pyo.Constraint(range(25), rule=lambda m, i: dot(matrix[i], m.x[:]) <= sides[i] * abs(matrix[i]).max())
    conflict = find_conflict(m)
    members = [(matrix[c.index()], pyo.value(c.upper)) for c in conflict.constraints]
    members += [(np.eye(6)[v.index()] * (1 - 2 * (s == "lower")), 2 - (s == "lower")) for v, s in conflict.bounds]

    def is_feasible(some):
        return linprog(np.zeros(6), *zip(*some), bounds=(None, None)).status == 0

    assert not is_feasible(members) and all(map(is_feasible, itertools.combinations(members, len(members) - 1)))


@pytest.mark.parametrize("seed", range(4))
def test_with_binaries_and_averages_it_agrees_with_enumeration(seed):
    rng, (m, x) = np.random.default_rng(seed), binaries(5)
    tops, weights, limits = rng.integers(1, 9, (9, 5)), rng.integers(1, 4, (9, 5)), rng.uniform(1.9, 3, 9)
    rows(m, *(dot(a, x) / (1 + dot(b, x)) >= limit for a, b, limit in zip(tops, weights, limits.tolist())))
    points = np.array(list(itertools.product((0, 1), repeat=5)))
    holds = points @ tops.T / (1 + points @ weights.T) >= limits
    members = [c.index() - 1 for c in find_conflict(m).constraints]
    assert not holds[:, members].all(axis=1).any()
    assert all(holds[:, list(some)].all(axis=1).any() for some in itertools.combinations(members, len(members) - 1))


def test_a_bound_that_only_a_big_m_needs_is_no_member():
    m, x, y = plane(0, 10)
    m.mode = Disjunction(expr=[[x <= 1, y >= 2], [x + y <= 0.5]])
    m.need = pyo.Constraint(expr=x - y >= 2)
    conflict = find_conflict(m)
    constraints = ["mode", "mode_disjuncts[0].constraint[1]", "mode_disjuncts[1].constraint[1]", "need"]
    assert names(conflict) == (constraints, [("y", "lower")]) and conflict.is_minimal


def test_a_bound_that_keeps_a_denominator_positive_is_a_member_only_if_the_other_side_has_a_point():
    m, x, y = plane(1, 4)
    conflict = find_conflict(rows(m, x / y + y / x <= 1.5, x + y <= 7))
    assert names(conflict) == (["rows[1]"], [("x", "lower"), ("y", "lower")])
    assert "can reach 2, and 1.5 is asked" in str(conflict)


def test_one_component_alone():
    m, x, y = plane()
    rows(m, x + y <= 20)
    y.bounds = 3, 2
    assert names(find_conflict(m)) == ([], [("y", "lower"), ("y", "upper")])
    y.bounds = 0, 2
    x.fix(5, skip_validation=True)
    conflict = find_conflict(m)
    assert names(conflict) == ([], [("x", "upper")]) and "fixed at 5" in str(conflict)


def test_an_objective_with_no_value_anywhere():
    m, x, y = plane()
    conflict = find_conflict(maximize(rows(m, x <= 0), y / x))
    assert names(conflict) == (["rows[1]"], [("x", "lower")]) and "'goal' must have a value" in str(conflict)


def test_a_long_chain_takes_no_solve_for_each_member():
    m, log = pyo.ConcreteModel(), io.StringIO()
    m.make, m.stock = pyo.Var(range(400), bounds=(0, 10)), pyo.Var(range(-1, 400), bounds=(0, 50))
    m.flow = pyo.Constraint(range(400), rule=lambda m, t: m.stock[t] == m.stock[t - 1] + m.make[t] - 9 - 2 * (t >= 300))
    conflict = find_conflict(m, tee=log)
    assert len(conflict.constraints) > 50 and conflict.is_minimal and "can go" not in log.getvalue()
    assert f"{len(conflict.constraints)} constraints of 'flow[*]'" in str(conflict) and str(conflict).count("\n") < 6


def fleet(limit, units=6, hours=5):
    """The dirty units must make up what the clean ones cannot, so the least rate of fumes is 1.5."""
    m = pyo.ConcreteModel()
    m.power = pyo.Var(range(units), range(hours), bounds=(0, 10))
    m.hour = pyo.Block(range(hours))
    for t, hour in m.hour.items():
        hour.balance = pyo.Constraint(expr=sum(m.power[:, t]) == 20 * units / 3)
    fumes = sum((1 + 2 * (g % 2)) * m.power[g, t] for g, t in m.power)
    m.green = pyo.Constraint(expr=fumes / sum(m.power[:, :]) <= limit)
    return m


def without(m, component, side=None):
    """Returns a clone that lacks one member."""
    clone = m.clone()
    own = clone.find_component(component)
    own.deactivate() if side is None else own.setlb(None) if side == "lower" else own.setub(None)
    return clone


def only(m, conflict):
    for constraint in m.component_data_objects(pyo.Constraint):
        if not any(constraint is member for member in conflict.constraints):
            constraint.deactivate()
    kept = {(variable.name, side) for variable, side in conflict.bounds}
    for variable in m.component_data_objects(pyo.Var):
        variable.bounds = tuple(
            end if (variable.name, side) in kept else None for end, side in zip(variable.bounds, SIDES)
        )
    return m


def has_point(m):
    """Says by SciPy whether the fleet's rows can hold, with its denominator on either side of zero."""
    variables = list(m.power.values())

    def row(expression):
        repn = generate_standard_repn(expression)
        entries = ComponentMap(zip(repn.linear_vars, repn.linear_coefs))
        return np.array([entries.get(variable, 0.0) for variable in variables])

    balances = [hour.balance for hour in m.hour.values() if hour.balance.active]
    equations = {"A_eq": [row(c.body) for c in balances], "b_eq": [c.ub for c in balances]} if balances else {}
    y, z = map(row, m.green.body.args)
    limits = (
        [{"A_ub": [s * (y - m.green.ub * z), -s * z], "b_ub": [0, -1e-3]} for s in (1, -1)] if m.green.active else [{}]
    )
    bounds = [variable.bounds for variable in variables]
    return any(linprog(0 * z, bounds=bounds, **equations, **limit).status == 0 for limit in limits)


@pytest.mark.parametrize("limit", [0.5, 1.1, 1.3, 1.49])
def test_a_fleet_opens_with_its_reach_fits_a_screen_and_needs_no_solve_for_each_member(limit, monkeypatch):
    solves, real = [], Subsets._solve
    monkeypatch.setattr(Subsets, "_solve", lambda *arguments: solves.append(0) or real(*arguments))
    conflict = find_conflict(m := fleet(limit))
    lines, members = str(conflict).splitlines(), [*((c, None) for c in conflict.constraints), *conflict.bounds]
    assert lines[0] == f"green can reach 1.5, and {limit} is asked." and len(lines) <= 6
    assert conflict.is_minimal and len(members) > 20 > len(solves)
    assert not has_point(only(m, conflict)) and all(has_point(without(m, *member)) for member in members)


def test_the_basis_alone_shows_that_every_member_beside_a_ratio_is_needed(monkeypatch):
    monkeypatch.setattr(conflict_module, "filter_by_lps", None)
    conflict = find_conflict(fleet(1.49))
    assert conflict.is_minimal and "5 constraints of 'hour[*].balance'" in str(conflict)


@pytest.mark.parametrize(
    ("relation", "sentence"),
    [
        (lambda m, ratio: ratio >= m.asked, "purity can reach 90, and 95 is asked."),
        (lambda m, ratio: ratio == m.asked, "purity can reach 90, and 95 is asked."),
        (lambda m, ratio: ratio >= 95 + m.flux, "purity is missed by at least 5."),
    ],
)
def test_the_reach_is_told_in_the_terms_that_were_typed(relation, sentence):
    m = alloy(95)
    m.asked = pyo.Var()
    m.asked.fix(95)
    m.purity.set_value(relation(m, m.purity.body))
    assert str(find_conflict(m)).splitlines()[0] == sentence


def test_the_reach_comes_first_at_a_time_limit_too(monkeypatch):
    def run_out(*_):
        raise Stop(Status.TIME_LIMIT)

    monkeypatch.setattr(LinearSystem, "suspects", run_out)
    conflict = find_conflict(fleet(1.2))
    lines = str(conflict).splitlines()
    assert lines[0] == "green can reach 1.5, and 1.2 is asked." and "may not be minimal" in lines[-1]
    assert not conflict.is_minimal and len(conflict.bounds) == 60 and len(lines) == 6


@pytest.mark.parametrize(
    "given",
    [
        lambda m: [m.hour, m.power],
        lambda m: [m.hour[:].balance, *m.power.values()],
        lambda m: (list(m.hour.values()), m.power[:, :]),
    ],
)
def test_what_is_given_holds_and_is_not_reported(given):
    before = printed(m := fleet(1.2))
    conflict = find_conflict(m, given=given(m))
    assert names(conflict) == (["green"], []) and conflict.is_minimal and printed(m) == before
    assert str(conflict).startswith("green can reach 1.5, and 1.2 is asked.\nThis constraint cannot hold with what is")


def test_a_conflict_is_minimal_beside_given_rows_that_its_certificate_does_not_use():
    m, x, y = plane(None, None)
    rows(m, x >= 2, y >= 2, x + y <= 3, x <= 1)
    assert names(find_conflict(m, given=m.rows[4])) == (["rows[1]"], [])
    assert names(find_conflict(m, given=[m.rows[3], m.rows[1]])) in ((["rows[2]"], []), (["rows[4]"], []))


def test_what_is_given_may_conflict_by_itself():
    m = fleet(1.2)
    conflict = find_conflict(m, given=m)
    assert names(conflict) == ([], []) and conflict.is_minimal and "cannot hold by itself" in str(conflict)
    m.power[0, 0].bounds = 3, 2
    conflict = find_conflict(m, given=m.power)
    assert names(conflict) == ([], []) and "'power[0,0]' has bounds that no value meets" in str(conflict)
    m = fleet(2)
    assert find_conflict(m, given=[m]) is None


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda m: ["batch"], "cannot hold 'batch'"),
        (lambda m: m.goal, "Objective 'goal'"),
        (lambda m: alloy(1).batch, "another model"),
    ],
)
def test_only_the_models_own_constraints_variables_and_blocks_can_be_given(given, words):
    with pytest.raises(ValueError, match=words):
        find_conflict(m := alloy(95), given=given(m))


def test_at_a_time_limit_it_says_what_it_does_not_know():
    conflict = find_conflict(alloy(95), time_limit=0)
    assert not conflict.is_minimal and len(conflict.constraints) == 3 and "may not be minimal" in str(conflict)


def test_bad_input():
    m, x, y = plane()
    with pytest.raises(UnsupportedModelError, match="rows"):
        find_conflict(rows(m, pyo.sin(x) >= y))
    with pytest.raises(ValueError, match="'method' is for a single solve"):
        find_conflict(m, method="huang")


@pytest.mark.parametrize(
    "relation",
    [lambda total: total >= 1000, lambda total: total == 1000, lambda total: (1000, total, 2000)],
    ids=["inequality", "equation", "range"],
)
def test_a_long_row_is_put_into_words(relation):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100), bounds=(0, 1))
    m.need = pyo.Constraint(expr=relation(sum(2 * x for x in m.x[:])))
    conflict = find_conflict(m)
    assert conflict.is_minimal and len(conflict.bounds) == 100
    assert "'need' asks that" in str(conflict) and "2*x[99]" in str(conflict) and "1000" in str(conflict)
    assert m.need.equality or str(conflict).startswith("need can reach 200, and 1000 is asked.")


def test_a_long_logical_constraint_is_put_into_words():
    m = pyo.ConcreteModel()
    m.on = pyo.BooleanVar(range(160))
    m.some, m.none = pyo.LogicalConstraint(expr=pyo.lor(*m.on[:])), pyo.LogicalConstraint(expr=pyo.atmost(0, *m.on[:]))
    conflict = find_conflict(m)
    assert names(conflict) == (["none", "some"], []) and "or (on[159])" in str(conflict)


@pytest.mark.parametrize(
    ("domain", "bounds", "fixed", "sides", "words"),
    [
        (pyo.Reals, (3, 2), None, ["lower", "upper"], "'z' is at least 3"),
        (pyo.NonNegativeReals, (None, -1), None, ["lower", "upper"], "'z' is at least 0"),
        (pyo.Integers, (0.2, 0.8), None, ["lower", "upper"], "'z' must be a whole number"),
        (pyo.Binary, (2, None), None, ["lower"], "'z' must be 0 or 1"),
        (pyo.Reals, (0, 1), 5, ["upper"], "'z' is fixed at 5"),
        (pyo.Reals, (3, 2), 2.5, ["lower"], "'z' is fixed at 2.5"),
        (pyo.Integers, (0, 4), 2.5, [], "'z' is fixed at 2.5"),
    ],
)
@pytest.mark.parametrize("is_in_second_objective", [False, True])
def test_a_variable_in_no_row(domain, bounds, fixed, sides, words, is_in_second_objective):
    m, x, y = plane()
    m.z = pyo.Var(within=domain, bounds=bounds)
    if fixed is not None:
        m.z.fix(fixed, skip_validation=True)
    if is_in_second_objective:
        m.first = pyo.Objective(expr=x)
    conflict = find_conflict(minimize(rows(m, x + y >= 1), x + m.z))
    assert names(conflict) == ([], [("z", side) for side in sides]) and conflict.is_minimal and words in str(conflict)


def test_an_equation_that_no_integer_meets_beside_a_harmless_ratio():
    m, x, y = plane(1, 5)
    x.domain = y.domain = pyo.Integers
    conflict = find_conflict(rows(m, 2 * x == 5, x / y <= 5))
    assert names(conflict) == (["rows[1]"], []) and conflict.is_minimal


@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_a_long_row_in_odd_units_takes_no_solve_for_each_member(unit):
    m, log = pyo.ConcreteModel(), io.StringIO()
    m.x = pyo.Var(range(60), bounds=(0, unit))
    conflict = find_conflict(rows(m, sum(x / unit for x in m.x[:]) >= 61, m.x[0] / unit <= 3), tee=log)
    assert names(conflict) == (["rows[1]"], sorted((x.name, "upper") for x in m.x[:])) and conflict.is_minimal
    assert "certificate" in log.getvalue() and "can go" not in log.getvalue()


def test_a_member_that_cannot_be_decided_is_tried_again_in_a_smaller_set(monkeypatch):
    (m, x, y), real = plane(None, None), Subsets.is_feasible
    x.domain = pyo.Integers

    def undecided_beside_second_row(self, members, goals=()):
        rows_left = {member.component.index() for member in members}
        return None if 2 in rows_left and 1 not in rows_left else real(self, members, goals)

    monkeypatch.setattr(Subsets, "is_feasible", undecided_beside_second_row)
    conflict = find_conflict(rows(m, y >= 1, y <= 5, 2 * x == 5))
    assert names(conflict) == (["rows[3]"], []) and conflict.is_minimal


def first_line(m, **options):
    return str(find_conflict(m, **options)).splitlines()[0]


@pytest.mark.parametrize(
    ("most", "limit", "asked", "shown"),
    [
        (3, lambda x, side: (1 + x) / x <= side, 1, "1.3334"),
        (3, lambda x, side: -(1 + x) / x >= side, -1, "-1.3334"),
        (3, lambda x, side: (2 + x) / x <= side, 1, "1.667"),
        (99_997, lambda x, side: 100 * x / (x + 3) >= side, 101, "99.997"),
        (3, lambda x, side: (0.3 - 0.1 * x) / x <= side, -1, "0"),
        (3, lambda x, side: 2e9 / x <= side, 1, "666666667"),
        (3, lambda x, side: 2e9 * x / (x + 6) >= side, 10**9, "666666666.6"),
        (3, lambda x, side: -3 / x >= side, 2 * 10**9, "-1"),
    ],
)
def test_a_limit_of_just_the_reach_that_is_shown_can_be_met(most, limit, asked, shown):
    m, x, _ = plane(1, most)
    m.green = pyo.Constraint(expr=limit(x, asked))
    assert first_line(m) == f"green can reach {shown}, and {asked} is asked."
    m.green.set_value(limit(x, float(shown)))
    assert find_conflict(m) is None


@pytest.mark.parametrize(
    ("asked", "sentence"), [(1, "to 2, and 1 is asked."), (2, "to the 2 that is asked, but cannot reach it.")]
)
def test_a_value_that_is_only_approached_is_not_said_to_be_reached(asked, sentence):
    m, x, _ = plane(1, None)
    m.green = pyo.Constraint(expr=(10 + 2 * x) / x <= asked)
    assert first_line(m) == f"green can come very near {sentence}"


@pytest.mark.parametrize(("constant", "options"), [(0, {"rel_gap": 0.05}), (1e5, {})])
def test_a_wide_gap_does_not_make_a_limit_seem_near(constant, options):
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    m.x = pyo.Var(range(12), bounds=(0, 5))
    terms = [dot(rng.integers(0, 10, 12), m.x.values()) + 1 for _ in range(10)]
    total = constant + sum(top / bottom for top, bottom in zip(terms[::2], terms[1::2]))
    best = solve(minimize(rows(m, sum(m.x.values()) >= 4), total), rel_gap=0).problem.upper_bound
    m.green = pyo.Constraint(expr=total <= constant + 2.19)
    words = first_line(m, given=[m.x, m.rows], **options).split()
    assert words[:3] == ["green", "can", "reach"] and best <= float(words[3].rstrip(",")) <= best + 0.1
