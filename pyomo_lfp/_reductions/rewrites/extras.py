"""What a model holds beyond linear terms and ratios, as the reader hands it over."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

from ..._problem.quadratics import Quadratic
from ..._problem.shapes import Shape
from ..._runtime.status import Unsupported

BOTH_SIGNS = (
    "a denominator in it takes both signs, over the bounds and the linear constraints that hold with it. Add a bound "
    "or a linear constraint that keeps it on one side of zero, or give each side a Disjunct of its own"
)
WRONG_CURVATURE = (
    "the model gains from a larger value of this convex quadratic. What works is one that is to be small: a cost, a "
    "limit from above, or the denominator of a positive ratio that is to be large"
)


class Source(NamedTuple):
    """The component and the term to name in a refusal."""

    component: object
    term: Any


class Kind(Enum):
    MAXIMUM = auto()
    PRODUCT = auto()
    CURVE = auto()
    INNER_RATIOS = auto()
    PRODUCT_OF_RATIOS = auto()
    QUADRATIC = auto()
    JUMP = auto()


class Jump(NamedTuple):
    """Its definition's column is 1 where the argument is below zero, and also at zero unless it is strict."""

    is_strict: bool
    otherwise: int
    """This column is 1 everywhere else. Both are 0 while the Disjunct or the branch that holds them is off."""


class Definition(NamedTuple):
    """A column that stands for a function of some arguments. Each argument is a row of the problem with no sides."""

    kind: Kind
    column: int
    arguments: tuple[int, ...]
    level: int
    """Its arguments hold only columns of lower levels. The model's own are at level 0."""
    source: Source
    shape: Shape | None = None
    is_absolute: bool = False
    quadratic: Quadratic | None = None
    """It holds its columns itself, and has no arguments."""
    can_split: bool = False
    """Whether the quadratic's terms might be rewritten one by one instead."""
    was_named: bool = False
    """Whether it is a norm that was typed as the root of a name."""
    jump: Jump | None = None
    leaves_out: bool = False
    """Whether it is a maximum in which a ratio at 0/0 is no candidate, or a logarithm that is then 0."""

    @property
    def is_product(self) -> bool:
        return self.kind in (Kind.PRODUCT, Kind.PRODUCT_OF_RATIOS)


class OrderedSet(NamedTuple):
    """At most `width` neighbours among the arguments are not zero."""

    width: int
    arguments: tuple[int, ...]
    source: Source


def _no_sign(row: int) -> float:
    return 0.0


@dataclass
class Extras:
    definitions: list[Definition] = field(default_factory=list)
    ordered_sets: list[OrderedSet] = field(default_factory=list)
    constants: dict[int, float] = field(default_factory=dict)
    """Of the arguments, by row."""
    conditions: dict[int, tuple[int, Source]] = field(default_factory=dict)
    """For a row that counts only if a binary is 1, that binary."""
    parents: dict[int, int] = field(default_factory=dict)
    """For such a binary, one that is 1 whenever it is."""
    disjunctions: list[tuple[int | None, list[int]]] = field(default_factory=list)
    """Where the first binary is 1, or else everywhere, so is one of the others. Outer ones come first."""
    sign_when_free: Callable[[int], float] = _no_sign
    """The sign that the denominator of a row on one ratio would keep if no variable were fixed, or 0."""
    ratio_places: list[tuple[int, int]] = field(default_factory=list)
    """Each row, or -1 for the objective, with a ratio that is typed in it, even one that cancels."""
    senses: dict[int, float] = field(default_factory=dict)
    """Of rows that hold another objective. They press on their terms even while they have no side."""
    exact_denominators: frozenset[int] = frozenset()
    """The terms in the denominators of these ratios are rewritten exactly, even by an optimistic analysis."""
    lone_ratios: dict[int, int] = field(default_factory=dict)
    """Where 0/0 is skipped, each of these rows lapses with its one ratio."""
    ratio_sources: dict[int, Source] = field(default_factory=dict)
    """Where 0/0 is skipped, they say where each ratio was first typed."""
    uses_equations: bool = False
    """Whether some terms were read in a way that holds only where the model's linear equations do."""

    def __bool__(self) -> bool:
        return bool(self.definitions or self.ordered_sets or self.conditions)

    @property
    def optional_rows(self) -> list[int]:
        """These rows do not hold at every point, though they may look linear."""
        return [*self.conditions, *self.lone_ratios]

    def argument_rows(self) -> set[int]:
        """Returns the rows that some function or ordered set still takes."""
        rows = {row for definition in self.definitions for row in definition.arguments}
        return rows.union(*(ordered.arguments for ordered in self.ordered_sets))

    def portable(self) -> Extras:
        """Returns a copy that can be pickled, since it lacks the Pyomo components that messages name."""
        nameless = Source(None, None)
        return replace(
            self,
            definitions=[definition._replace(source=nameless) for definition in self.definitions],
            ordered_sets=[ordered._replace(source=nameless) for ordered in self.ordered_sets],
            conditions={row: (indicator, nameless) for row, (indicator, _) in self.conditions.items()},
            sign_when_free=_no_sign,
            ratio_sources=dict.fromkeys(self.ratio_sources, nameless),
        )


class CannotRewrite(Unsupported):
    def __init__(self, reason: str, source: Source) -> None:
        super().__init__(reason)
        self.source = source


class NeedsBound(CannotRewrite):
    """`column` is a variable that lacks one, if one is known. With `has_pole`, a denominator nears zero instead."""

    def __init__(self, source: Source, column: int | None, has_pole: bool = False) -> None:
        reason = "its rewrite needs a finite range, which the bounds and linear constraints do not give"
        super().__init__(reason, source)
        self.column, self.has_pole = column, has_pole


class WrongCurvature(CannotRewrite):
    """The model gains from a larger value of these convex quadratics."""

    def __init__(self, definitions: list[Definition]) -> None:
        super().__init__(WRONG_CURVATURE, definitions[0].source)
        self.definitions = definitions
