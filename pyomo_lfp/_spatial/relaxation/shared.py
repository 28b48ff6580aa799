"""Ratios whose denominators differ only in scale and origin, as the products of one pool's grade do.

What is known of one such denominator holds for all. So a split of one is a split of all, and one pair of LPs tightens
them all.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

from ..._algebra import tolerances as tol
from ..._algebra.affine import Affine
from .box import Box

SHARED_DENOMINATORS = "shared denominators"
# A range moves outwards by this share of its terms when it is handed on.
_OUTWARDS = 8 * tol.EPSILON


class SharedDenominators:
    """Only scales that are powers of two count, since any other would bring rounding into each term."""

    def __init__(self, denominators: Affine | None = None) -> None:
        """Without denominators, nothing is shared."""
        families: dict[Hashable, list[int]] = defaultdict(list)
        self._lines: dict[int, tuple[float, float]] = {}
        """Each denominator is its scale times its family's sum, plus its origin."""
        for i in range(len(denominators)) if denominators else ():
            assert denominators is not None
            matrix, span = denominators.matrix, slice(*denominators.matrix.indptr[i : i + 2])
            if len(entries := matrix.data[span]):
                scale = math.copysign(2.0 ** math.frexp(entries[0])[1], entries[0])
                families[matrix.indices[span].tobytes(), (entries / scale).tobytes()].append(i)
                self._lines[i] = scale, float(denominators.constant[i])
        self.families = [family for family in families.values() if len(family) > 1]
        self._family_of = {i: family for family in self.families for i in family}

    def family(self, i: int) -> list[int]:
        return self._family_of.get(i) or [i]

    def narrowed(self, family: Sequence[int], boxes: Sequence[Box]) -> Iterator[tuple[int, Box]]:
        """Yields the members' boxes that the others narrow by more than rounding."""
        ranges = [self._range_of_sum(i, boxes[i]) for i in family]
        low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
        for i in family:
            (scale, origin), box = self._lines[i], boxes[i]
            ends = [low * scale + origin, high * scale + origin][:: 1 if scale > 0 else -1]
            z_low, z_high = _outwards(ends[0], ends[1], origin)
            # A floor that no LP can see is none.
            z_low = max(z_low if z_low > tol.ZERO_DENOMINATOR else 0.0, box.z_low)
            if z_low > box.z_low or z_high < box.z_high:
                yield i, box._replace(z_low=z_low, z_high=min(z_high, box.z_high))

    def _range_of_sum(self, i: int, box: Box) -> tuple[float, float]:
        scale, origin = self._lines[i]
        low, high = _outwards(box.z_low - origin, box.z_high - origin, origin)
        return (low / scale, high / scale) if scale > 0 else (high / scale, low / scale)


def _outwards(low: float, high: float, origin: float) -> tuple[float, float]:
    return low - _OUTWARDS * (abs(low) + abs(origin)), high + _OUTWARDS * (abs(high) + abs(origin))
