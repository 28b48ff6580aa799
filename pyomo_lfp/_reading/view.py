"""Which part of a model to read, and for what, where that is not the whole model for its own objective."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple


class View(NamedTuple):
    goals: Sequence[tuple[Any, Any]] | None = None
    """Components with their expressions. They take the objective's place, each as a row with no sides."""
    keeps: Callable[[Any], bool] = lambda component: True
    """Whether a constraint of any kind, or a Disjunction, counts."""
    choices: Sequence[tuple[Any, bool]] = ()
    """Disjuncts that are taken to be on or off."""
    split: Collection[int] = ()
    """The ids of the components whose quadratics are read as several terms."""
    trusts_bounds: bool = True
    """False if the caller will drop some, so that no term may be read in a way that needs them."""
    recentres: bool = True
    """Whether a column may stand for a variable's distance from a far origin."""


WHOLE = View()
