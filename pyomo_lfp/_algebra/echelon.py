"""Gaussian elimination on a few sparse vectors, which arrive one by one."""

from __future__ import annotations

from collections.abc import Iterable

from . import tolerances as tol
from .arrays import Floats, Sparse

Vector = dict[int, float]
"""It holds the entries that are not zero, by their places."""

CONSTANT = -1
"""The place of an affine function's constant."""

# An entry that falls below this share of its terms, yet does not cancel, has lost too many digits to be used.
_DOUBTFUL = 1e-4


class LostDigits(Exception):
    """An entry has nearly cancelled."""


def row_of(matrix: Sparse, row: int, constant: float = 0.0) -> Vector:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    vector = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist()))
    return vector | {CONSTANT: float(constant)} if constant else vector


def value_at(function: Vector, x: Floats) -> float:
    return sum(entry * (1.0 if place == CONSTANT else float(x[place])) for place, entry in function.items())


def combined(parts: Iterable[tuple[float, Vector]]) -> Vector:
    """Returns the sum of these multiples, without the entries that cancel. Raises `LostDigits`."""
    result: Vector = {}
    for factor, vector in parts:
        _add(result, factor, vector)
    return result


def _add(result: Vector, factor: float, vector: Vector) -> None:
    for place, entry in vector.items() if factor else ():
        old, term = result.get(place, 0.0), factor * entry
        result[place] = total = old + term
        if abs(total) <= tol.CANCELLED * (abs(old) + abs(term)):
            del result[place]
        elif abs(total) < _DOUBTFUL * abs(term) and place != CONSTANT:
            raise LostDigits


class Echelon:
    """Each vector that it holds is zero at the pivots of those before it."""

    def __init__(self) -> None:
        self._rows: dict[int, tuple[int, Vector]] = {}
        """By its pivot, each vector follows its number."""

    def __contains__(self, place: int) -> bool:
        return place in self._rows

    def __len__(self) -> int:
        return len(self._rows)

    def reduced(self, vector: Vector) -> Vector:
        """Returns the vector less the multiples that make it zero at every pivot. Raises `LostDigits`."""
        rest = dict(vector)
        while pivots := rest.keys() & self._rows.keys():
            pivot = min(pivots, key=lambda place: self._rows[place][0])
            row = self._rows[pivot][1]
            _add(rest, -rest[pivot] / row[pivot], row)
            rest.pop(pivot, None)
        return rest

    def add(self, reduced: Vector, pivot: int) -> None:
        self._rows[pivot] = len(self._rows), reduced
