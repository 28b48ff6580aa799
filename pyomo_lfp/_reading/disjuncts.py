"""Finds a model's Disjuncts as Pyomo's own transformations do: through their Disjunctions, wherever they stand.

A Disjunct's parent is the block that holds its Disjunction. One that is in no Disjunction is the child of the block
that declares it.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as core
from pyomo.gdp import Disjunct, Disjunction

from .._runtime.clock import Clock
from .errors import UnsupportedModelError, describe


@dataclass(eq=False)
class Scope:
    """The model or one Disjunct, with the plain Blocks inside it."""

    block: Any
    is_active: bool = True
    """False for a deactivated Disjunct and for all below it."""
    parents: list[Scope] = field(default_factory=list)
    """A Disjunct that is in several Disjunctions has several."""

    def components(self, ctype: type) -> Iterator[Any]:
        if self.block.active:
            return self.block.component_data_objects(ctype, active=True, descend_into=core.Block)
        return (c for c in self.block.component_data_objects(ctype, descend_into=core.Block) if c.active)


def find_scopes(model: Any, clock: Clock | None = None) -> list[Scope]:
    """The model comes first, and each Disjunct after its first parent."""
    scopes = {id(model): Scope(model)}
    unseen, unswept = deque(scopes.values()), deque(scopes.values())

    def adopt(disjunct: Any, parent: Scope) -> None:
        if id(disjunct) not in scopes:
            scopes[id(disjunct)] = scope = Scope(disjunct, parent.is_active and disjunct.active)
            unseen.append(scope)
            unswept.append(scope)
        scopes[id(disjunct)].parents.append(parent)

    clock = clock or Clock()
    while unseen or unswept:
        clock.check()
        if unseen:
            scope = unseen.popleft()
            for disjunction in clock.each(scope.components(Disjunction)):
                for disjunct in disjunction.disjuncts:
                    if disjunct.active or _is_switched_off(disjunct):
                        adopt(disjunct, scope)
                    elif scope.is_active and disjunct.transformation_block is None:
                        raise UnsupportedModelError(
                            f"{describe(disjunct)} of {describe(disjunction)} is deactivated, but its indicator_var is "
                            "not fixed to False. Fix it so, or activate the Disjunct."
                        )
        else:
            scope = unswept.popleft()
            for disjunct in _declared_in(scope.block):
                if id(disjunct) not in scopes and (disjunct.active or _is_switched_off(disjunct)):
                    adopt(disjunct, scope)
    return list(scopes.values())


def _is_switched_off(disjunct: Any) -> bool:
    indicator = disjunct.binary_indicator_var
    return indicator.fixed and not indicator.value and disjunct.transformation_block is None


def _declared_in(block: Any) -> Iterator[Any]:
    """Deactivated Disjuncts count too, as their children must be off."""
    for inner in block.block_data_objects(active=block.active or None, descend_into=core.Block):
        yield from inner.component_data_objects(Disjunct, descend_into=False)
