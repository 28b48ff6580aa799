"""What a model holds beyond linear terms and ratios, as the reader hands it over."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from .._outcome import Unsupported
from .._shapes import Shape


class Source(NamedTuple):
    """The component and the term to name in a refusal."""

    component: object
    term: object


class Kind(Enum):
    MAXIMUM = auto()
    PRODUCT = auto()
    CURVE = auto()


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


class OrderedSet(NamedTuple):
    """At most `width` neighbours among the arguments are not zero."""

    width: int
    arguments: tuple[int, ...]
    source: Source


@dataclass
class Extras:
    definitions: list[Definition] = field(default_factory=list)
    ordered_sets: list[OrderedSet] = field(default_factory=list)
    constants: dict[int, float] = field(default_factory=dict)
    """Of the arguments, by row."""
    conditions: dict[int, tuple[int, Source]] = field(default_factory=dict)
    """For a row that counts only if a binary is 1, that binary."""
    ratio_places: list[tuple[int, int]] = field(default_factory=list)
    """Each row, or -1 for the objective, with a ratio that is typed in it, even one that cancels."""

    def __bool__(self) -> bool:
        return bool(self.definitions or self.ordered_sets or self.conditions)


class CannotRewrite(Unsupported):
    """`column` is a variable that lacks a bound, if that is the reason."""

    def __init__(self, reason: str, source: Source, column: int | None = None) -> None:
        super().__init__(reason)
        self.source, self.column = source, column
