import numpy as np
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

from pyomo_lfp import pareto_front, plots, ratios
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.examples import paper_example, power_transport
from tests.support import minimize, plane, solve, status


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
    assert [label.get_text() for label in ax.get_yticklabels()] == [f"0: 8 / {x.name}", "1: 2 / y", "linear part"]
    ax.figure.draw_without_rendering()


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
    with pytest.raises(ValueError, match="no points"):
        plots.plot_front([], ax)
