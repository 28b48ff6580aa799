"""Other people's LPs and MIPs, from MPS files, with their cost replaced by departments' costs per unit.

The columns with a cost are dealt, in order, to the departments, and so are those that the cheapest plan of the LP
uses. A department's output is a weighted sum of the second kind. Each has overheads of a fifth of its figures at that
plan, may grow to four times its output there, and is scaled so that its ratio is near 1.
"""

from __future__ import annotations

import gzip
import tempfile
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from .._algebra.affine import Polyhedron
from .._algebra.arrays import Floats, Mask
from .instance import Instance, affine

_OVERHEADS, _GROWTH = 0.2, 4.0


class MpsModel(NamedTuple):
    """It stands where the benchmark takes a `Size`."""

    path: Path
    departments: int

    def __str__(self) -> str:
        return f"{self.path.name.split('.')[0]}:{self.departments}"

    def instance(self, seed: int = 0) -> Instance:
        """Raises `ValueError` if the file cannot be read, or its LP has no optimum."""
        region, integer, cost, cheapest = _read(self.path)
        rng, (tops, bottoms) = np.random.default_rng(seed), np.zeros((2, self.departments, len(cost)))
        costed, used = np.flatnonzero(cost), np.flatnonzero((region.lower >= 0) & (cheapest > 1e-6))
        for top, bottom, own, made in zip(tops, bottoms, *(np.array_split(j, len(tops)) for j in (costed, used))):
            top[own], bottom[made] = cost[own], rng.uniform(0.5, 1.5, len(made))
        spent, output = (
            np.where(size > 0, size, 1.0) for size in (np.abs(tops) @ np.abs(cheapest), bottoms @ cheapest)
        )
        capped = region.with_rows(sp.csr_array(bottoms), np.full(len(tops), -np.inf), _GROWTH * output)
        numerators = affine(tops, _OVERHEADS * spent).times(output / spent)
        return Instance(
            numerators, affine(bottoms, _OVERHEADS * output), capped, integer=integer, original=(cost, region)
        )


def mps_models(folder: Path, departments: int) -> list[MpsModel]:
    paths = [path for path in folder.iterdir() if path.name.lower().endswith((".mps", ".mps.gz"))]
    if not paths:
        raise ValueError(f"The folder {folder} has no file that ends in .mps or .mps.gz.")
    return [MpsModel(path, departments) for path in sorted(paths)]


def _read(path: Path) -> tuple[Polyhedron, Mask, Floats, Floats]:
    """The region, its integers, the cost as if minimised, and the LP's optimum."""
    highs, data = highspy.Highs(), path.read_bytes()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        text = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        Path(folder, "model.mps").write_bytes(text.removeprefix(b"\xef\xbb\xbf"))
        if highs.readModel(f"{folder}/model.mps") == highspy.HighsStatus.kError or not highs.getNumCol():
            raise ValueError(f"HiGHS cannot read {path} as an MPS file.")
    lp = highs.getLp()
    kinds = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_)
    if kinds.max() > 1 or highs.getHessianNumNz():
        raise ValueError(f"{path} has semi-continuous variables or quadratic terms, which the benchmark does not take.")
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sp.csr_array(sp.csc_array(entries, shape=(lp.num_row_, lp.num_col_)))
    region = Polyhedron(matrix, *map(np.array, (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)))
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ValueError(f"The LP of {path} has no optimum, from which to size its departments.")
    cost = np.array(lp.col_cost_) * (-1 if lp.sense_ == highspy.ObjSense.kMaximize else 1)
    region = region.take_rows(np.flatnonzero(region.has_side & (np.diff(matrix.indptr) > 0)))
    return region, kinds == 1, cost, np.array(highs.getSolution().col_value)
