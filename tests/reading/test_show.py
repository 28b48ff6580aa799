import pyomo.environ as pyo
import pytest
from pyomo.core.expr import AllDifferentExpression, CountIfExpression, NotEqualExpression
from pyomo.core.expr.numeric_expr import MaxExpression, NumericExpression

from pyomo_lfp._reading.errors import show


class Nameless(NumericExpression):
    """A user's own kind of node."""

    def __init__(self, arguments):
        self._arguments = arguments

    @property
    def args(self):
        return self._arguments


@pytest.fixture(scope="module")
def m():
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(range(200)), pyo.BooleanVar(range(200))
    m.named, m.outside = pyo.Expression(expr=sum(m.x[:])), pyo.ExternalFunction(lambda *_: 0.0)
    return m


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda m, long: long <= 7, "x[199]  <=  7"),
        (lambda m, long: long < 7, "x[199]  <  7"),
        (lambda m, long: long >= 7, "7  <=  x[0] + x[1] + ..."),
        (lambda m, long: long == 7, "x[199]  ==  7"),
        (lambda m, long: NotEqualExpression((long, 7)), "x[199]  !=  7"),
        (lambda m, long: pyo.inequality(2, long, 7), "2  <=  x[0] + x[1] + ... + x[199]  <=  7"),
        (lambda m, long: pyo.inequality(2, long, 7, strict=True), "2  <  x[0] + x[1] + ... + x[199]  <  7"),
        (lambda m, long: m.named <= 7, "named  <=  7"),
        (lambda m, long: pyo.Expr_if(long <= 7, 1, 2), "<=  7, 1, 2)"),
        (lambda m, long: -abs(long), "-(abs(x[0]"),
        (lambda m, long: pyo.exp(long) / long**2, "/((x[0]"),
        (lambda m, long: MaxExpression((long, 1)), "max(x[0]"),
        (lambda m, long: m.outside(long, "text"), "outside(x[0]"),
        (lambda m, long: Nameless((long, 1)), "Nameless(x[0]"),
        (lambda m, long: pyo.land(*m.b[:]), "(b[1]) and ... and (b[199])"),
        (lambda m, long: ~pyo.lor(*m.b[:]), "(b[1]) or ... or (b[199])"),
        (lambda m, long: pyo.lor(*m.b[:]).implies(m.b[0]), "--> (b[0])"),
        (lambda m, long: pyo.lor(*m.b[:]).xor(m.b[0]), "xor (b[0])"),
        (lambda m, long: m.b[0].equivalent_to(long <= 7), "(b[0]) iff (x[0]"),
        (lambda m, long: pyo.exactly(3, *m.b[:]), "exactly(3, b[0], ..., b[199])"),
        (lambda m, long: pyo.atmost(3, *m.b[:]), "atmost(3, b[0]"),
        (lambda m, long: pyo.atleast(3, *m.b[:]), "atleast(3, b[0]"),
        (lambda m, long: AllDifferentExpression(list(m.x[:])), "all_different(x[0]"),
        (lambda m, long: CountIfExpression(list(m.b[:])) <= 3, "count_if(b[0]"),
        (lambda m, long: m.x[long], "x[199])"),
    ],
)
def test_a_long_term_of_any_kind_has_an_outline(m, build, words):
    assert words in show(build(m, sum(m.x[:])))
