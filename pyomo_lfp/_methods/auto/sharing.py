"""Spreads one round of tightening over a crew of processes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..._problem import Floats
from ..._search.crew import Crew
from .branching import Region
from .cell import Cell
from .envelope import Envelope
from .integers import Integers
from .tightening import Tightener


@dataclass(frozen=True)
class _Share:
    region: Region
    ratios: list[int]
    point: Floats
    is_quick: bool
    known_points: Floats | None
    """None for the process that owns the node, which has them already."""

    def __call__(self, method: Any) -> tuple[list[Cell] | None, Floats]:
        return method.search.sharing.do(self)


class Sharing:
    def __init__(self, envelope: Envelope, tightener: Tightener, integers: Integers) -> None:
        self._envelope, self._tightener, self._integers = envelope, tightener, integers

    def run(self, crew: Crew, region: Region, order: list[int], point: Floats, is_quick: bool) -> bool:
        """Says whether anything is left of the node."""
        envelope, tightener, waiting = self._envelope, self._tightener, list(order)

        def alone() -> Iterator[int]:
            while waiting and not crew.is_ready():
                yield waiting.pop(0)

        if not crew.is_ready() and not tightener.run(alone(), point, is_quick):
            return False
        if not waiting:
            return True
        # A ratio always goes to the same process, which has the bases for it.
        hands = [[i for i in waiting if i % crew.size == k] for k in range(crew.size)]
        region, known = region._replace(cells=tuple(envelope.cells)), tightener.points_since(0)
        shares = [_Share(region, hand, point, is_quick, known if k else None) for k, hand in enumerate(hands)]
        cells, points = zip(*crew.share(shares))
        for new in points[1:]:
            tightener.learn(new)
        return None not in cells and all(
            envelope.set_cell(i, cells[i % crew.size][i]) for i in waiting if i % crew.size
        )

    def do(self, share: _Share) -> tuple[list[Cell] | None, Floats]:
        """All the cells, or None if nothing is left of the node, and the points met on the way."""
        envelope, tightener = self._envelope, self._tightener
        if share.known_points is not None:
            tightener.forget()
            tightener.learn(share.known_points)
        seen = tightener.seen
        self._integers.load(share.region)
        is_alive = envelope.load(share.region.cells) and tightener.run(share.ratios, share.point, share.is_quick)
        return list(envelope.cells) if is_alive else None, tightener.points_since(seen)
