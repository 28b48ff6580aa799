"""A program's outputs, definitions and cuts as a Pyomo block, with everything that changes in mutable Params."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.core as core
from pyomo.core.expr.numeric_expr import LinearExpression

from .._algebra.arrays import Floats, Ints, Sparse
from .program import Program


def linear_rows(matrix: Sparse, variables: Sequence[Any], rows: range) -> list[Any]:
    spans = (slice(matrix.indptr[row], matrix.indptr[row + 1]) for row in rows)
    return [
        LinearExpression(
            linear_coefs=matrix.data[span].tolist(), linear_vars=[variables[j] for j in matrix.indices[span]]
        )
        for span in spans
    ]


def relation(low: float, body: Any, high: float) -> Any:
    if low == high:
        return body, float(low)
    return None if low == -np.inf else float(low), body, None if high == np.inf else float(high)


def build_block(block: Any, program: Program, x: Sequence[Any]) -> None:
    """The rows of the base polyhedron are not included: they are the model's own."""
    labels = _output_labels(program)
    block.lower = core.Param(labels, mutable=True, initialize=0.0, doc="The box: lower bounds of the variables")
    block.upper = core.Param(labels, mutable=True, initialize=0.0, doc="The box: upper bounds of the variables")
    for name, columns in program.layout.outputs.items():
        block.add_component(name, core.Var(range(len(columns))))
    for name, i in labels:
        block.component(name)[i].bounds = block.lower[name, i], block.upper[name, i]
    rows = range(len(program.layout.base.row_lower), program.fixed_count)
    block.definition = core.Constraint(range(len(rows)))
    for k, body in enumerate(linear_rows(program.fixed_rows, [*x, *output_variables(block, program)], rows)):
        block.definition[k] = relation(program.row_lower[rows[k]], body, program.row_upper[rows[k]])
    for name in "coefficient", "cut_lower", "cut_upper":
        block.add_component(name, core.Param(core.Any, mutable=True, within=core.Reals))
    block.cut = core.Constraint(core.Any)
    program.changed_columns.update(range(program.variable_count, program.width))


def output_variables(block: Any, program: Program) -> list[Any]:
    return [block.component(name)[i] for name, i in _output_labels(program)]


def add_new_cuts(block: Any, program: Program, x: Sequence[Any] = ()) -> list[Any]:
    """Makes the constraints for cuts that the block does not have yet. `take_changes` then gives them values."""
    if len(block.cut) == len(program.cut_labels):
        return []
    names, first, new = _output_labels(program), program.variable_count, []
    for cut in range(len(block.cut), len(program.cut_labels)):
        label, body = program.cut_labels[cut], 0
        for column in program.cut(cut)[0].tolist():
            name, i = ("x", column) if column < first else names[column - first]
            block.coefficient[(*label, name, i)] = 0.0
            body += block.coefficient[(*label, name, i)] * (x if column < first else block.component(name))[i]
        block.cut_lower[label] = block.cut_upper[label] = 0.0
        block.cut[label] = block.cut_lower[label], body, block.cut_upper[label]
        new.append(block.cut[label])
        program.changed_cuts.add(cut)
    return new


def take_changes(block: Any, program: Program, bounds: Callable[[Ints], tuple[Floats, Floats]]) -> None:
    """Copies the changed cuts, and the changed bounds of outputs, into the Params."""
    names, first = _output_labels(program), program.variable_count
    columns = np.array([column for column in program.changed_columns if column >= first], dtype=int)
    for column, low, high in zip(columns.tolist(), *(ends.tolist() for ends in bounds(columns))):
        block.lower[names[column - first]], block.upper[names[column - first]] = low, high
    for cut in program.changed_cuts:
        label, row = program.cut_labels[cut], program.fixed_count + cut
        block.cut_lower[label], block.cut_upper[label] = float(program.row_lower[row]), float(program.row_upper[row])
        for column, entry in zip(*(part.tolist() for part in program.cut(cut))):
            block.coefficient[(*label, *(("x", column) if column < first else names[column - first]))] = entry
    program.changed_columns.clear()
    program.changed_cuts.clear()


def _output_labels(program: Program) -> list[tuple[str, int]]:
    return [(name, i) for name, columns in program.layout.outputs.items() for i in range(len(columns))]
