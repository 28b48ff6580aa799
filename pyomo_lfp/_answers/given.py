"""The constraints and bounds that the user of `find_conflict` holds to be beyond question."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.core as core
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.gdp import Disjunct, Disjunction

from .._reading.errors import describe, show
from .subsets import SIDES, Key, Member

CONSTRAINT_KINDS = core.Constraint, Disjunction, core.LogicalConstraint, core.SOSConstraint
_BLOCK_KINDS = core.Block, Disjunct
_EXPECTED = "expected a list of constraints, variables and Blocks, as in given=[model.balance, model.power]"


def given_keys(model: Any, given: Any) -> frozenset[Key]:
    """A variable stands for both of its bounds, and a Block for all that is declared within it."""
    members: list[Member] = []
    for item in _items(given):
        if item.model() is not model.model():
            raise ValueError(f"{describe(item)} is in 'given', but belongs to another model.")
        is_block = item.ctype in _BLOCK_KINDS
        for part in (
            item.component_data_objects((*CONSTRAINT_KINDS, core.Var), descend_into=_BLOCK_KINDS)
            if is_block
            else [item]
        ):
            members += [Member(part, side) for side in SIDES] if part.ctype is core.Var else [Member(part)]
    return frozenset(member.key for member in members)


def _items(given: Any) -> Iterator[Any]:
    """Yields single components, from one that may be indexed, a slice, or any nest of lists of those."""
    if isinstance(given, IndexedComponent_slice) or (isinstance(given, Iterable) and not _is_atom(given)):
        for item in given:
            yield from _items(item)
    elif getattr(given, "ctype", None) in (*CONSTRAINT_KINDS, *_BLOCK_KINDS, core.Var):
        yield from given.values() if given.is_indexed() else [given]
    else:
        subject = describe(given) if hasattr(given, "ctype") else repr(given) if isinstance(given, str) else show(given)
        raise ValueError(f"Argument 'given' cannot hold {subject}: {_EXPECTED}.")


def _is_atom(item: Any) -> bool:
    return isinstance(item, str) or hasattr(item, "ctype")
