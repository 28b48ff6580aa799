"""A method's linear relaxation as a block, for any LP solver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.common.config import ConfigValue, In

from .._clock import Clock
from .._lp.block import add_new_cuts, build_block, linear_rows, relation, take_changes
from .._methods import NAMES, PUBLISHED
from .._methods.auto.cell import Cell
from .._methods.auto.envelope import Envelope
from .._methods.published import Box, Fractions
from .._presolve.domain import Domain
from .._presolve.ranges import Ranger
from .._presolve.signs import orient
from .._problem import quotient_intervals
from .._reading.products import PRIVATE_SCOPE
from .._reading.ratios import ratio_of
from .._reading.reader import Occurrence, Reading
from .base import RatioTransformation


class _AutoRelaxation:
    """The envelope, behind the interface of the papers' relaxations."""

    def __init__(self, domain: Domain, ranger: Ranger) -> None:
        z = np.array(ranger.ranges(domain.core.denominators))
        z[0] = np.maximum(z[0], domain.z_low)
        low, high = quotient_intervals(*ranger.ranges(domain.core.numerators), *z)
        r = np.array([np.maximum(low, domain.r_low), np.minimum(high, domain.r_high)])
        self._envelope = Envelope(replace(domain, r_low=r[0], r_high=r[1], z_low=z[0], z_high=z[1]))
        self._envelope.seed_tangents()
        self.program, self.root = self._envelope.program, {"r": r, "z": z}

    def write(self, box: Box) -> None:
        for i, ends in enumerate(np.vstack([box["r"], box["z"]]).T.tolist()):
            if not self._envelope.set_cell(i, Cell(*ends).reshifted()):
                raise ValueError(f"No point has r[{i}] and z[{i}] in these ranges.")


class Relax(RatioTransformation):
    """Replaces the ratios by a method's linear relaxation over a box, which `set_box` rewrites."""

    label = "relax"
    needs_whole_model = True
    CONFIG = RatioTransformation.CONFIG()
    CONFIG.declare("method", ConfigValue("auto", In(NAMES), "The method whose relaxation is built"))

    def get_box(self, model: Any) -> dict[str, list[tuple[float, float]]]:
        """The current ranges: for each variable of the box, one (lower, upper) for each ratio."""
        box = self.get_block(model).private_data(PRIVATE_SCOPE)["box"]
        return {name: list(zip(*ends.tolist())) for name, ends in box.items()}

    def set_box(self, model: Any, **ranges: Mapping[int, Sequence[float]] | Sequence[Sequence[float]]) -> None:
        """Rewrites the bounds and the rows, as in `set_box(model, z={0: (1, 2)})`. Other ranges stay as they are.

        A range is cut to the first box, outside which there is no feasible point.
        """
        block = self.get_block(model)
        data = block.private_data(PRIVATE_SCOPE)
        relaxation, box = data["relaxation"], {name: ends.copy() for name, ends in data["box"].items()}
        for name, given in ranges.items():
            if name not in box:
                raise ValueError(f"The box of '{block.name}' has no variable '{name}'. It has {', '.join(box)}.")
            for i, (low, high) in given.items() if isinstance(given, Mapping) else enumerate(given):
                if i not in range(box[name].shape[1]):
                    raise ValueError(f"'{block.name}' has no {name}[{i}]: the ratios are numbered from 0.")
                least, most = relaxation.root[name][:, i]
                if not np.maximum(low, least) <= np.minimum(high, most):
                    raise ValueError(f"The range ({low}, {high}) for {name}[{i}] holds nothing of ({least}, {most}).")
                box[name][:, i] = max(low, least), min(high, most)
        _write(block, relaxation, box)

    def build(self, block: Any, reading: Reading, chosen: list[Occurrence], config: Any) -> list[Any]:
        problem, clock, x = reading.problem, Clock(), reading.variables
        if config.method != "auto":
            reading.require_published_class(config.method)
        domain = Domain.of(orient(problem, clock))
        ranger = Ranger(domain.linear, clock, domain.implied)
        relaxation: Any
        if config.method == "auto":
            relaxation, relaxed = _AutoRelaxation(domain, ranger), domain.ratio_indices.tolist()
        else:
            relaxation = PUBLISHED[config.method].relaxation_type(Fractions.of(domain, ranger), ranger)
            relaxed = list(range(problem.ratio_count))
        build_block(block, relaxation.program, x or [0])
        _write(block, relaxation, relaxation.root)
        holders = np.flatnonzero(np.diff(problem.row_weights.indptr))
        crossed = range(len(reading.constraints) - len(holders), len(domain.linear.row_lower))
        if crossed:
            block.cross_multiplied = core.ConstraintList()
        for row, body in zip(crossed, linear_rows(domain.linear.matrix, x, crossed)):
            block.cross_multiplied.add(relation(domain.linear.row_lower[row], body, domain.linear.row_upper[row]))
        first = {occurrence.ratio: occurrence for occurrence in reversed(chosen)}
        block.private_data(PRIVATE_SCOPE)["ratios"] = [ratio_of(reading, first[i]) for i in relaxed]
        replaced = {id(occurrence.component): occurrence.component for occurrence in chosen}
        if reading.objective is not None:
            sense = reading.objective.sense
            block.objective = core.Objective(expr=int(sense) * block.total[0], sense=sense)
            replaced[id(reading.objective)] = reading.objective
        return list(replaced.values())


def _write(block: Any, relaxation: Any, box: Box) -> None:
    program = relaxation.program
    relaxation.write(box)
    add_new_cuts(block, program)
    take_changes(block, program, lambda columns: (program.lower[columns], program.upper[columns]))
    block.private_data(PRIVATE_SCOPE).update(relaxation=relaxation, box=box)
