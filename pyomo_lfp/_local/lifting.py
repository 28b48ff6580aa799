"""The LP layout in which a problem is linear but for `r = y / z`."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Affine
from .._algebra.arrays import widened
from .._lp.program import Layout
from .._reductions.presolve.presolved import Presolved


def lift(presolved: Presolved, has_count: bool = False) -> Layout:
    """Outputs y, z and r for each ratio, the curved rows in terms of r, and last `total`, the objective."""
    core, layout = presolved.core, Layout(presolved.linear)
    if has_count:
        is_counted = np.bincount(core.denominators.matrix.indices, minlength=core.variable_count) > 0
        layout.define("count", Affine.of_vector(1.0 * is_counted))
    layout.define("y", core.numerators)
    layout.define("z", core.denominators)
    r = layout.add_outputs("r", core.ratio_count)
    if presolved.has_curved_rows:
        matrix = sp.csr_array(
            widened(core.region.matrix, layout.width) + widened(core.row_weights, layout.width, r.start)
        )
        layout.restrict(Affine(matrix, np.zeros(matrix.shape[0])), core.region.row_lower, core.region.row_upper)
    objective = np.concatenate([core.cost, np.zeros(r.start - core.variable_count), core.weights])
    layout.define("total", Affine.of_vector(objective, core.offset))
    return layout
