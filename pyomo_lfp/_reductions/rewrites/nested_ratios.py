"""Ratios inside ratios. An inner sum of ratios gets a column of its own."""

from __future__ import annotations

from collections.abc import Sequence

from .draft import COLUMN, Draft, atom
from .extras import Definition
from .locks import Locks


def rewrite_inner_ratios(draft: Draft, definitions: Sequence[Definition], locks: Locks) -> None:
    for definition in definitions:
        column = atom(COLUMN, definition.column)
        draft.require(column - draft.argument(definition.arguments[0]), *locks.sides(definition.column), defines=column)
