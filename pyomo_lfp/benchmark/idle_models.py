"""Small random fleets whose plants may be idle, for the cross-check of `zero_over_zero="skipped"`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .sketches import Maths, Sketch

_SWITCHES = "least load", "cap", "big M", "none"
_GOALS = "sum", "times switch", "mean", "worst", "least", "linear", "miss"
_LIMITS = "bare", "beside", "range", "two ratios", "miss", "times switch"


def idle_plants(seed: int) -> Sketch:
    """Each plant has a switch and burns one or two fuels. A seed's remainder chooses the objective."""
    rng = np.random.default_rng([600, seed])
    count, goal = int(rng.integers(2, 4)), _GOALS[seed % len(_GOALS)]
    fuels = int(rng.integers(1, 5 - count))
    upper = np.column_stack([np.ones(count), rng.integers(2, 6, (count, fuels))])
    integer = np.column_stack([np.ones(count), np.full((count, fuels), rng.random() < 0.15)]) > 0

    def formulas(x: Sequence[Any], maths: Maths) -> Any:
        return _Fleet(x, maths, upper, np.random.default_rng([601, seed]), goal).objective()

    return Sketch(0 * upper.ravel(), upper.ravel(), integer.ravel(), formulas, skips=True)


class _Fleet:
    def __init__(self, x: Sequence[Any], maths: Maths, upper: Any, rng: np.random.Generator, goal: str) -> None:
        self._maths, self._rng, self._goal, width = maths, rng, goal, upper.shape[1]
        self._on, self._fuels = x[::width], [x[k + 1 : k + width] for k in range(0, len(x), width)]
        self._made, self._tops, self._bottoms = [sum(own[1:], own[0]) for own in self._fuels], list[Any](), list[Any]()
        for on, fuels, made, most in zip(self._on, self._fuels, self._made, upper[:, 1:].sum(axis=1).tolist()):
            self._add_plant(on, fuels, made, most)
        self._demand = float(rng.choice([0, 1, 1.5, 2, 3]))
        maths.require(self._demand, sum(self._made), self._demand + float(rng.choice([1, 3, 20])))
        for _ in range(rng.integers(3)):
            self._add_limit(str(rng.choice(_LIMITS)), int(rng.integers(len(self._on))))

    def _number(self, low: float, high: float) -> float:
        return round(float(self._rng.uniform(low, high)), 1) or 0.5

    def _add_plant(self, on: Any, fuels: Sequence[Any], made: Any, most: float) -> None:
        """A fixed cost needs a least load, or else the cost per unit would have no limit."""
        rng, maths, switch = self._rng, self._maths, self._rng.choice(_SWITCHES, p=[0.5, 0.15, 0.15, 0.2])
        least, has_floor = float(rng.choice([0.5, 1, 2])), switch in ("least load", "big M")
        if switch != "none":
            maths.require(None, made - most * on, 0.0)
        if has_floor:
            maths.require(0.0, made - least * on if switch == "least load" else made - least + 9 * (1 - on), None)
        top = sum(self._number(-1, 5) * fuel for fuel in fuels)
        if has_floor:
            # An overhead that stays leaves the LP no limit on the ratio, which the worst of several would need.
            has_overhead = rng.random() < 0.1 and self._goal not in ("worst", "least")
            top = top + self._number(0, 6) * on + self._number(0, 2) * has_overhead
        sign = float(rng.choice([1, 1, 1, -1]))
        self._tops.append(sign * top)
        self._bottoms.append(sign * made)

    def _ratio(self, k: int, switch: Any = None, sign: float = 1.0) -> Any:
        return self._maths.ratio(sign * self._tops[k], self._bottoms[k], switch)

    def _add_limit(self, kind: str, k: int) -> None:
        maths, other, level = self._maths, (k + 1) % len(self._on), self._number(1, 5)
        low, high = (level, None) if self._rng.random() < 0.5 else (None, level)
        ratio = self._ratio(k, self._on[other] if kind == "times switch" else None)
        if kind == "two ratios":
            maths.require(low, ratio + 0.5 * self._ratio(other), high)
        elif kind == "miss":
            maths.require(None, abs(ratio - level), self._number(0.3, 2), ratio)
        elif kind in ("beside", "range"):
            low, high = (level - 2, level + 1) if kind == "range" else (low, high)
            maths.require(low, ratio + self._number(-1, 1) * self._made[other], high, ratio)
        else:
            maths.require(low, ratio, high, ratio)

    def objective(self) -> Any:
        goal = self._goal
        maths, plants, sense = self._maths, range(len(self._on)), float(self._rng.choice([1, 1, -1]))
        linear = sum(self._number(-1, 1) * made + self._number(0, 1) * on for made, on in zip(self._made, self._on))
        if goal == "worst":
            floor = None if self._demand and self._rng.random() < 0.7 else -20.0
            worst = maths.worst([self._ratio(k, sign=sense) for k in plants], floor)
            return worst + linear if self._rng.random() < 0.3 else worst
        if goal == "least" and self._demand:
            return -sense * maths.least([self._ratio(k) for k in plants])
        if goal == "mean":
            maths.require(1.0, sum(self._on), None)
            return sense * maths.ratio(sum(self._ratio(k) for k in plants), sum(self._on))
        if goal == "miss":
            return sum(abs(self._ratio(k) - self._number(1, 4)) for k in plants) + 0.2 * linear
        if goal in ("sum", "times switch"):
            switches = self._on if goal == "times switch" else [None for _ in plants]
            return sum(self._number(-1, 3) * self._ratio(k, on) for k, on in zip(plants, switches)) + linear
        return linear
