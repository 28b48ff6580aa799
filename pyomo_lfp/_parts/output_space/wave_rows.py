"""The LPs of a wave of nodes. Their variables are the outputs and then the ratios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._algebra.arrays import Floats
from ..._lp.batch_simplex import box_rows
from ..._reductions.presolve.presolved import Presolved
from ..._spatial.relaxation.box import Box, rows

# This stands for an infinite side, which would turn the dense arithmetic into NaN.
_NO_SIDE = 1e30


class WaveRows:
    def __init__(self, presolved: Presolved, upper: Floats) -> None:
        """`upper` holds finite bounds on the outputs."""
        core, p = presolved.core, presolved.core.ratio_count
        self.output_count, self.width = core.variable_count, core.variable_count + p
        self.unit = float(np.abs(np.append(core.cost, core.weights)).max())
        self.objective = np.append(core.cost, core.weights) / self.unit
        self.y, self.z, self.r = np.arange(p), p + np.arange(p), core.variable_count + np.arange(p)
        self._bounds = np.pad([presolved.implied[0], upper], ((0, 0), (0, p)))

    def own(self, nodes: Sequence[Sequence[Box]]) -> tuple[Floats, Floats, Floats]:
        """Returns for each node the rows of its boxes, and the bounds of its variables."""
        ends = np.clip([[box[:7] for box in boxes] for boxes in nodes], -_NO_SIDE, _NO_SIDE)
        a, b, z_low, z_high, shift, w_low, w_high = ends.transpose(2, 0, 1)
        lower, upper = np.repeat(self._bounds[:, None], len(nodes), axis=1)
        lower[:, self.y] = np.maximum(lower[:, self.y], np.minimum(a * z_low, a * z_high))
        upper[:, self.y] = np.minimum(upper[:, self.y], np.maximum(b * z_low, b * z_high))
        lower[:, self.z], upper[:, self.z], lower[:, self.r], upper[:, self.r] = z_low, z_high, a, b
        cuts = np.array([[rows(box, two_sided=True) for box in boxes] for boxes in nodes])
        one, zero = np.ones_like(a), np.zeros_like(a)
        strips = np.array([[one, shift, zero, -w_low], [-one, -shift, zero, w_high]]).transpose(2, 3, 0, 1)
        short = np.concatenate([np.concatenate([-cuts[..., 2:], np.minimum(cuts[..., 1:2], _NO_SIDE)], 3), strips], 2)
        short /= np.maximum(np.linalg.norm(short[..., :3], axis=3, keepdims=True), 1 / _NO_SIDE)
        full = np.zeros((*short.shape[:3], self.width + 1))
        for i, columns in enumerate(zip(self.y, self.z, self.r)):
            full[:, i][:, :, np.append(columns, -1)] = short[:, i]
        return np.hstack([full.reshape(len(nodes), -1, self.width + 1), box_rows(lower, upper)]), lower, upper

    def common(self, entries: Floats, sides: Floats, most: float = _NO_SIDE) -> Floats:
        """Returns the cuts, and a row that keeps the objective, without its constant, to `most`."""
        cuts = np.column_stack([entries, np.zeros((len(sides), len(self.r))), -sides])
        return np.vstack([cuts, np.append(-self.objective, most / self.unit)])

    def range_costs(self, boxes: Sequence[Box]) -> Floats:
        """Returns for each ratio the costs that bound r, z and w from below and from above."""
        costs, i = np.zeros((len(boxes), 3, self.width)), np.arange(len(boxes))
        costs[i, 0, self.r] = costs[i, 1, self.z] = costs[i, 2, self.y] = 1.0
        costs[i, 2, self.z] = [box.shift for box in boxes]
        return np.stack([costs, -costs], axis=2).reshape(-1, self.width)


def narrowed(boxes: Sequence[Box], bounds: Floats) -> list[Box]:
    """Returns the boxes, narrowed by bounds on the `range_costs`."""
    return [
        Box(
            max(a, least[0]),
            min(b, -least[1]),
            max(low, least[2]),
            min(high, -least[3]),
            shift,
            max(w_low, least[4]),
            min(w_high, -least[5]),
        ).propagated()
        for (a, b, low, high, shift, w_low, w_high, _), least in zip(boxes, bounds.reshape(-1, 6).tolist())
    ]
