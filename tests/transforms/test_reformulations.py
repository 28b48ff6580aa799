import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InfeasibleConstraintException

from pyomo_lfp import UnsupportedModelError
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.examples import PAPER_EXAMPLES, paper_example
from tests.support import assert_solves, maximize, minimize, objective_of, plane, printed, scip_value, solve

VARIABLES = {"lfp.ep": {"y", "z"}, "lfp.eop": {"t"}, "lfp.ep_product": {"y", "z"}, "lfp.eq": {"z"}}
each = pytest.mark.parametrize("name", VARIABLES)


def two_ratios():
    """The optimum is 2.5 / 3 + 1 / 4.5, at x = 2 and y = 0.5."""
    m, x, y = plane(0, 2)
    m.first = pyo.Expression(expr=(x + y) / (x + 1))
    m.plant = pyo.Block()
    m.plant.share = pyo.Constraint(expr=x / (y + 1.5) >= 1)
    m.floor = pyo.Constraint(expr=x + y >= 2.5)
    return minimize(m, m.first - 1 / (-2 * x - y))


@each
@pytest.mark.parametrize("example", PAPER_EXAMPLES)
def test_lfp_bb_still_solves_it(name, example):
    model = paper_example(example)
    original = objective_of(model)
    pyo.TransformationFactory(name).apply_to(model)
    assert not original.active
    assert_solves(model, PAPER_EXAMPLES[example])
    assert pyo.value(original) == pytest.approx(PAPER_EXAMPLES[example], abs=2e-5)


@each
@pytest.mark.parametrize("example", ["huang_1", "liu_2", "liu_5", "liu_10", "ding_4"])
def test_scip_finds_the_same_optimum(name, example):
    model = pyo.TransformationFactory(name).create_using(paper_example(example))
    assert scip_value(model) == pytest.approx(PAPER_EXAMPLES[example], abs=1e-4)


@each
@pytest.mark.parametrize("kind", ["continuous", "mixed", "rows"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_any_signs_integers_and_ratios_in_rows_keep_their_optimum(name, kind, seed):
    model = random_case(kind, seed).model()
    lifted = pyo.TransformationFactory(name).create_using(model)
    pyo.assert_optimal_termination(solve(model, abs_gap=1e-8, rel_gap=0))
    assert_solves(lifted, pyo.value(model.objective))


@pytest.mark.parametrize("method", ["huang", "liu", "ding", "jiao"])
@each
def test_the_published_methods_take_it_too(name, method):
    model = pyo.TransformationFactory(name).create_using(paper_example("liu_2"))
    gap = 0.3 if (name, method) == ("lfp.ep_product", "liu") else 5e-2  # that pair needs a minute for the smaller gap
    assert_solves(model, PAPER_EXAMPLES["liu_2"], method=method, abs_gap=gap, lp_solver="highspy")


@pytest.mark.long
def test_liu_takes_the_product_form_to_the_same_gap_as_the_others():
    model = pyo.TransformationFactory("lfp.ep_product").create_using(paper_example("liu_2"))
    assert_solves(model, PAPER_EXAMPLES["liu_2"], method="liu", abs_gap=5e-2, lp_solver="highspy")


def test_the_bounds_are_the_exact_ranges_and_it_reads_well():
    m, x, y = plane(0, 4)
    m.cap = pyo.Constraint(expr=x + y <= 5)
    pyo.TransformationFactory("lfp.ep").apply_to(maximize(m, (x + 2 * y) / (x + y + 1) - x))
    assert (m.lfp_ep.y[0].bounds, m.lfp_ep.z[0].bounds) == ((0, 9), (1, 6))
    text = io.StringIO()
    m.lfp_ep.pprint(ostream=text)
    assert "lfp_ep.y[0]/lfp_ep.z[0] - x" in text.getvalue() and "x + 2*y" in text.getvalue()


@each
def test_reversing_restores_the_model(name):
    model, transformation = two_ratios(), pyo.TransformationFactory(name)
    before = printed(model)
    token = transformation.apply_to(model)
    assert not model.plant.share.active and model.floor.active
    transformation.apply_to(model, reverse=token)
    assert printed(model) == before
    with pytest.raises(ValueError, match="already been reversed"):
        transformation.apply_to(model, reverse=token)


@each
@pytest.mark.parametrize("copied", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_solve_and_their_getters_point_into_the_copy(name, copied):
    transformation = pyo.TransformationFactory(name)
    model = copied(transformation.create_using(two_ratios()))
    assert_solves(model, 2.5 / 3 + 1 / 4.5)
    variables = transformation.get_variables(model, model.first)
    assert set(variables) == VARIABLES[name]
    for variable in variables.values():
        source = transformation.get_source_ratio(variable)
        assert variable.model() is model and source.component is model.goal
        assert source.value == pytest.approx(2.5 / 3, abs=1e-5)


@each
def test_targets_and_unique_names(name):
    model, transformation = two_ratios(), pyo.TransformationFactory(name)
    taken = name.replace(".", "_")
    model.add_component(taken, pyo.Param(initialize=7))
    transformation.apply_to(model, targets=[model.plant])
    assert model.goal.active and not model.plant.share.active and pyo.value(model.component(taken)) == 7
    assert [ratio.component for ratio in transformation.get_ratios(model)] == [model.plant.share]
    transformation.apply_to(model, targets=model.goal)
    assert len(transformation.get_ratios(model)) == 2
    assert set(transformation.get_variables(model, model.plant.share)) == VARIABLES[name]
    assert_solves(model, 2.5 / 3 + 1 / 4.5)


def test_other_nonlinear_parts_may_stay_outside_the_targets():
    model = two_ratios()
    model.curved = pyo.Constraint(expr=model.x * model.y <= 3)
    with pytest.raises(UnsupportedModelError, match="'curved'"):
        pyo.TransformationFactory("lfp.ep").apply_to(model)
    pyo.TransformationFactory("lfp.ep").apply_to(model, targets=model.goal)
    assert scip_value(model) == pytest.approx(2.5 / 3 + 1 / 4.5, abs=1e-4)


@each
def test_a_failure_leaves_the_model_alone(name):
    m, x, y = plane(0, 4)
    before = printed(minimize(m, x / (y - 1)))
    with pytest.raises(UnsupportedModelError, match=r"'goal'.*both signs"):
        pyo.TransformationFactory(name).apply_to(m)
    assert printed(m) == before
    m.never = pyo.Constraint(expr=y >= 5)
    with pytest.raises(InfeasibleConstraintException):
        pyo.TransformationFactory(name).apply_to(m)


def test_getters_say_what_is_wrong():
    model, ep = two_ratios(), pyo.TransformationFactory("lfp.ep")
    with pytest.raises(ValueError, match="has not been applied"):
        ep.get_block(model)
    with pytest.raises(ValueError, match="'x' cannot be a target"):
        ep.apply_to(model, targets=model.x)
    ep.apply_to(model)
    with pytest.raises(ValueError, match="'goal' holds 2"):
        ep.get_variables(model, model.goal)
    with pytest.raises(ValueError, match="'x' is not a variable"):
        ep.get_source_ratio(model.x)


def test_a_cap_that_no_longer_stands_for_a_ratio_is_refused():
    model = pyo.TransformationFactory("lfp.eq").create_using(paper_example("huang_1"))
    model.lfp_eq.objective.sense = pyo.maximize
    with pytest.raises(UnsupportedModelError, match="no longer stands for a ratio"):
        solve(model)
