"""Spreads one round of tightening over several copies of the search."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ..._problem import Floats
from ..._search.sharing import Assistants
from ..._search.tree import Method
from .node import Region
from .relaxation.cell import Cell
from .workspace import Workspace


@runtime_checkable
class HasWorkspace(Protocol):
    @property
    def workspace(self) -> Workspace: ...


@dataclass(frozen=True)
class _Share:
    region: Region
    ratios: list[int]
    point: Floats
    is_quick: bool
    known_points: Floats | None
    """None for the copy that owns the node, which has them already."""

    def __call__(self, method: Method) -> tuple[list[Cell] | None, Floats]:
        """All the cells, or None if nothing is left of the node, and the points met on the way."""
        assert isinstance(method, HasWorkspace)
        space, tightener = method.workspace, method.workspace.tightener
        if self.known_points is not None:
            tightener.forget()
            tightener.learn(self.known_points)
        seen = tightener.seen
        is_alive = space.relaxation.load(self.region) and tightener.run(self.ratios, self.point, self.is_quick)
        return list(space.envelope.cells) if is_alive else None, tightener.points_since(seen)


def tighten_together(
    space: Workspace, assistants: Assistants, region: Region, order: list[int], point: Floats, is_quick: bool
) -> bool:
    """Says whether anything is left of the node."""
    envelope, tightener, waiting, size = space.envelope, space.tightener, list(order), assistants.size

    def alone() -> Iterator[int]:
        while waiting and not assistants.is_ready():
            yield waiting.pop(0)

    if not assistants.is_ready() and not tightener.run(alone(), point, is_quick):
        return False
    if not waiting:
        return True
    # A ratio always goes to the same copy, which has the bases for it.
    hands = [[i for i in waiting if i % size == k] for k in range(size)]
    region, known = region._replace(cells=tuple(envelope.cells)), tightener.points_since(0)
    shares = [_Share(region, hand, point, is_quick, known if k else None) for k, hand in enumerate(hands)]
    cells, points = zip(*assistants.share(shares))
    for new in points[1:]:
        tightener.learn(new)
    return None not in cells and all(envelope.set_cell(i, cells[i % size][i]) for i in waiting if i % size)
