import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure
from pyomo.core.expr.numeric_expr import MaxExpression

from pyomo_lfp import pareto_front, plots, ratios
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.examples import paper_example, power_transport
from tests.support import minimize, plane, rows, solve, status


@pytest.fixture
def ax():
    return Figure().subplots()


def test_progress(ax):
    results = solve(paper_example("huang_5"))
    assert plots.plot_progress(results, ax) is ax
    assert [line.get_ydata()[-1] for line in ax.lines] == [results.problem.lower_bound, results.problem.upper_bound]


@pytest.mark.parametrize("method", ["auto", "huang", "liu", "ding", "jiao"])
def test_boxes_are_in_the_models_units(ax, method):
    model = paper_example("huang_1")
    results = solve(model, method=method, node_limit=9)
    assert plots.plot_boxes(results, 1, 0, ax) is ax
    root, *others = (path.vertices for path in ax.collections[0].get_paths())
    at_optimum = np.array([ratio.denominator() for ratio in ratios(model)[::-1]])
    assert others and np.all(root.min(axis=0) <= at_optimum + 1e-6) and np.all(at_optimum <= root.max(axis=0) + 1e-6)


def test_boxes_of_a_projected_search_say_so(ax):
    plots.plot_boxes(solve(Size("wide", 4, 5, 12).instance().model()), 0, 3, ax)
    assert ax.get_ylabel() == "normalised denominator of ratio 3" and ax.collections[0].get_paths()


def test_shares_add_up_and_names_stay_text(ax):
    m, x, y = plane(1, 2)
    m.del_component(x)
    m.add_component("$x^$", x)
    assert status(solve(minimize(m, 8 / x + 2 / y + x))) == "optimal"
    assert plots.plot_shares(m, ax) is ax
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([4, 1, 2])
    assert [label.get_text() for label in ax.get_yticklabels()] == [x.name, "y", "other terms"]
    ax.figure.draw_without_rendering()


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_shares_of_a_worst_of_model_are_values_with_the_worst_first(ax):
    m = pyo.ConcreteModel()
    m.made, m.worst = pyo.Var("abc", initialize={"a": 4, "b": 2, "c": 0}), pyo.Var(initialize=3)
    m.on = pyo.Var("abc", within=pyo.Binary, initialize={"a": 1, "b": 1, "c": 0})
    m.plant = pyo.Constraint("abc", rule=lambda m, k: (4 * m.on[k] + m.made[k]) / m.made[k] <= m.worst)
    m.green = pyo.Constraint(expr=900 * m.made["a"] / sum(m.made[:]) <= 700)
    plots.plot_shares(minimize(m, m.worst), ax)
    assert labels(ax) == ["plant[b]", "plant[a]", "plant[c]"] and [bar.get_width() for bar in ax.patches] == [3, 2]
    assert notes(ax) == ["3, binds", "2", "idle"]


def notes(ax):
    return [text.get_text() for text in ax.texts]


def point():
    m, x, y = plane()
    x.value, y.value = 1, 4
    return m, x, y


def test_an_objective_that_names_a_sum_of_ratios_has_that_sums_shares(ax):
    m, x, y = point()
    m.total = pyo.Var(initialize=4)
    plots.plot_shares(minimize(rows(m, m.total == 1 / x + 12 * (1 / y)), m.total), ax)
    assert notes(ax) == ["25.0%", "75.0%"]


def test_terms_that_mostly_cancel_show_their_amounts(ax):
    m, x, y = point()
    plots.plot_shares(minimize(m, 1 / x - 4.4 / y), ax)
    assert notes(ax) == ["1", "-1.1"]


def test_a_ratio_with_no_value_is_listed(ax):
    m, x, y = point()
    y.value = 0
    plots.plot_shares(minimize(m, 1 / x + 3 / y), ax)
    assert labels(ax) == ["x", "y"] and notes(ax) == ["1", "undefined"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_worst_beside_a_mean_shows_values_in_either_order(ax, order):
    m, x, y = point()
    terms = [1 / x, 1 / y]
    plots.plot_shares(minimize(m, sum([MaxExpression(terms), sum(terms) / 2][::order])), ax)
    assert notes(ax) == ["1, binds", "0.25"]


def test_a_hundred_shares_keep_their_labels_apart():
    m, ax = pyo.ConcreteModel(), Figure(layout="constrained").subplots()
    m.made = pyo.Var(range(100), initialize=lambda m, k: 1 + k)
    plots.plot_shares(minimize(m, sum(1 / made for made in m.made[:])), ax)
    assert labels(ax)[0] == "made[0]" and labels(ax)[-1] == "82 more, mean and range"
    assert sum(bar.get_width() for bar in ax.patches[:-1]) + 82 * ax.patches[-1].get_width() == pytest.approx(m.goal())
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert not any(upper.overlaps(lower) for upper, lower in itertools.pairwise(boxes))


def test_what_cannot_be_drawn_is_explained(ax):
    model = power_transport()
    with pytest.raises(ValueError, match="Solve the model first"):
        plots.plot_shares(model, ax)
    with pytest.raises(ValueError, match="no tree"):
        plots.plot_boxes(solve(model), ax=ax)
    with pytest.raises(ValueError, match="no ratio 2"):
        plots.plot_boxes(solve(paper_example("huang_1")), 0, 2, ax)


def test_front(ax):
    m, x, _ = plane()
    m.cost, m.fumes = pyo.Objective(expr=4 / (x + 1)), pyo.Objective(expr=x)
    front = pareto_front(m, [m.cost, m.fumes], points=3)
    assert plots.plot_front(front, ax) is ax and (ax.get_xlabel(), ax.get_ylabel()) == ("cost", "fumes")
    assert ax.lines[0].get_xydata().tolist() == [list(point.values) for point in front]
    plots.plot_front([front[0], replace(front[1], is_proved=False, gap=0.02), front[2]], other := Figure().subplots())
    hollow = other.lines[1]
    assert hollow.get_xydata().tolist() == [list(front[1].values)] and hollow.get_markerfacecolor() == "none"
    assert hollow.get_label() == "best found, not proved (gap up to 2%)" and len(other.lines[0].get_xydata()) == 2
    with pytest.raises(ValueError, match="no points"):
        plots.plot_front([], ax)
