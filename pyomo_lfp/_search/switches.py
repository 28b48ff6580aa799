"""Which parts are switched off, or on against the table's advice."""

from __future__ import annotations

from typing import NamedTuple


class Switches(NamedTuple):
    disabled: frozenset[str] = frozenset()
    forced: frozenset[str] = frozenset()
    """These run wherever they can, and without waiting for their moment. That is for checks on small models."""
