"""A method's linear relaxation as a block, for any LP solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.common.config import ConfigValue, In

from .._algebra.affine import quotient_intervals
from .._bounds.range_lp import RangeLp
from .._lp.block import add_new_cuts, build_block, linear_rows, relation, take_changes
from .._lp.program import Cut, Program
from .._published import NAMES, PUBLISHED
from .._published.base import Box, Constants, Fractions
from .._reading.products import PRIVATE_SCOPE
from .._reading.ratios import ratio_of
from .._reading.reader import Occurrence, Reading
from .._reductions.presolve.presolved import Presolved
from .._reductions.presolve.signs import orient
from .._runtime.clock import Clock
from .._spatial.relaxation.box import Box as RatioBox
from .._spatial.relaxation.box import row_names, rows
from .._spatial.relaxation.curve import Curve
from .._spatial.relaxation.envelope import Envelope
from .base import RatioTransformation
from .old_pickles import migrate_relaxation


def _envelope(presolved: Presolved, range_lp: RangeLp) -> tuple[Program, Box, Constants]:
    z = np.array(range_lp.ranges(presolved.core.denominators))
    z[0] = np.maximum(z[0], presolved.z_low)
    low, high = quotient_intervals(*range_lp.ranges(presolved.core.numerators), *z)
    r = np.array([np.maximum(low, presolved.r_low), np.minimum(high, presolved.r_high)])
    envelope = Envelope(replace(presolved, r_low=r[0], r_high=r[1], z_low=z[0], z_high=z[1]))
    envelope.seed_tangents()
    curves = np.full((len(z[0]), 2), np.nan)
    for i, curve in envelope.curves.items():
        assert isinstance(curve, Curve)
        curves[i] = curve.level, curve.strength
    return envelope.program, {"r": r, "z": z}, {"curves": curves, "two_sided": 1.0 * presolved.two_sided}


def _envelope_cuts(box: Box, constants: Constants) -> tuple[Box, dict[tuple[str, int], Cut]]:
    cuts, ranges = {}, np.vstack([box["r"], box["z"]])
    for i, ((level, strength), two_sided) in enumerate(zip(constants["curves"], constants["two_sided"] > 0)):
        own, curve = RatioBox(*ranges[:, i].tolist()).reshifted(), Curve(level, strength)
        own = own.propagated() if np.isnan(level) else curve.fitted(own)
        if own.is_empty or own.z_high <= 0:
            raise ValueError(f"No point has r[{i}] and z[{i}] in these ranges.")
        ranges[:, i] = own[:4]
        if np.isnan(level):
            cuts.update({(name, i): cut for name, cut in zip(row_names(two_sided), rows(own, two_sided))})
        elif strength < 0 or two_sided:
            cuts["chord", i] = curve.chord(own)
    return {"r": ranges[:2], "z": ranges[2:]}, cuts


class Relax(RatioTransformation):
    """Replaces the ratios by a method's linear relaxation over a box, which `set_box` rewrites."""

    label = "relax"
    needs_whole_model = True
    CONFIG = RatioTransformation.CONFIG()
    CONFIG.declare("method", ConfigValue("auto", In(NAMES), "The method whose relaxation is built"))

    def get_box(self, model: Any) -> dict[str, list[tuple[float, float]]]:
        """The current ranges: for each variable of the box, one (lower, upper) for each ratio."""
        box = _stored(self.get_block(model))["box"]
        return {name: list(zip(*ends.tolist())) for name, ends in box.items()}

    def set_box(self, model: Any, **ranges: Mapping[int, Sequence[float]] | Sequence[Sequence[float]]) -> None:
        """Rewrites the bounds and the rows, as in `set_box(model, z={0: (1, 2)})`. Other ranges stay as they are.

        A range is cut to the first box, outside which there is no feasible point.
        """
        block = self.get_block(model)
        data = _stored(block)
        box = {name: ends.copy() for name, ends in data["box"].items()}
        for name, given in ranges.items():
            if name not in box:
                raise ValueError(f"The box of '{block.name}' has no variable '{name}'. It has {', '.join(box)}.")
            for i, (low, high) in given.items() if isinstance(given, Mapping) else enumerate(given):
                if i not in range(box[name].shape[1]):
                    raise ValueError(f"'{block.name}' has no {name}[{i}]: the ratios are numbered from 0.")
                least, most = data["root"][name][:, i]
                if not np.maximum(low, least) <= np.minimum(high, most):
                    raise ValueError(f"The range ({low}, {high}) for {name}[{i}] holds nothing of ({least}, {most}).")
                box[name][:, i] = max(low, least), min(high, most)
        _write(block, box)

    def build(self, block: Any, reading: Reading, chosen: list[Occurrence], config: Any) -> list[Any]:
        problem, clock, x = reading.problem, Clock(), reading.variables
        if config.method != "auto":
            reading.require_published_class(config.method)
        presolved = Presolved.of(orient(problem, clock))
        range_lp = RangeLp(presolved.linear, clock, presolved.implied)
        if config.method == "auto":
            (program, root, constants), relaxed = _envelope(presolved, range_lp), presolved.ratio_indices.tolist()
        else:
            relaxation = PUBLISHED[config.method].relaxation_type(Fractions.of(presolved, range_lp), range_lp)
            program, root, constants = relaxation.program, relaxation.root, relaxation.constants
            relaxed = list(range(problem.ratio_count))
        build_block(block, program, x or [0])
        add_new_cuts(block, program)
        take_changes(block, program, lambda columns: (program.lower[columns], program.upper[columns]))
        block.private_data(PRIVATE_SCOPE).update(method=config.method, root=root, constants=constants)
        _write(block, root)
        holders = np.flatnonzero(np.diff(problem.row_weights.indptr))
        crossed = range(len(reading.constraints) - len(holders), len(presolved.linear.row_lower))
        if crossed:
            block.cross_multiplied = core.ConstraintList()
        for row, body in zip(crossed, linear_rows(presolved.linear.matrix, x, crossed)):
            block.cross_multiplied.add(relation(presolved.linear.row_lower[row], body, presolved.linear.row_upper[row]))
        first = {occurrence.ratio: occurrence for occurrence in reversed(chosen)}
        block.private_data(PRIVATE_SCOPE)["ratios"] = [ratio_of(reading, first[i]) for i in relaxed]
        replaced = {id(occurrence.component): occurrence.component for occurrence in chosen}
        if reading.objective is not None:
            sense = reading.objective.sense
            block.objective = core.Objective(expr=int(sense) * block.total[0], sense=sense)
            replaced[id(reading.objective)] = reading.objective
        return list(replaced.values())


def _stored(block: Any) -> dict[str, Any]:
    """Plain data alone, so that a pickle of the model names no private class."""
    data = block.private_data(PRIVATE_SCOPE)
    migrate_relaxation(block, data)
    return data


def _write(block: Any, box: Box) -> None:
    data = _stored(block)
    if data["method"] == "auto":
        ranges, cuts = _envelope_cuts(box, data["constants"])
    else:
        ranges, cuts = box, {}
        for name, parts in PUBLISHED[data["method"]].relaxation_type.rows(box, data["constants"]).items():
            cuts.update({(name, i): cut for i, cut in enumerate(zip(*np.broadcast_arrays(*parts)))})
    for name, ends in ranges.items():
        for i, (low, high) in enumerate(ends.T.tolist()):
            block.lower[name, i], block.upper[name, i] = low, high
    numbers = {label: iter(map(float, cut)) for label, cut in cuts.items()}
    for label, cut in numbers.items():
        block.cut_lower[label], block.cut_upper[label] = next(cut), next(cut)
    for key in list(block.coefficient.sparse_keys()):
        if key[:2] in numbers:
            block.coefficient[key] = next(numbers[key[:2]])
    data["box"] = box
