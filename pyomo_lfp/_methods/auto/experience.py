"""What each kind of step has gained so far, from which the search picks its next step at a fractional point."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..._problem import Floats

_TRIALS = 2  # of each kind of step before its record counts
_SWITCH_TRIALS = 16  # of splits on integers, if some are switches: those gain little until several are set
_RETRY_EVERY = 20  # choices, as what pays changes with depth
_MEMORY = 0.9
WORTHWHILE_ROUND = 0.08


class Step(Enum):
    TIGHTEN = auto()
    SPLIT_RATIO = auto()
    SPLIT_INTEGER = auto()


class Origin(NamedTuple):
    """The branch that made a node. For an integer: which, 0 for down or 1 for up, and how far it had to move."""

    step: Step
    variable: int = 0
    side: int = 0
    distance: float = 0.0


class Experience:
    def __init__(self, integer_count: int, has_switches: bool) -> None:
        self._has_switches = has_switches
        self._gains = dict.fromkeys(Step, 0.0)
        self._counts = dict.fromkeys(Step, 0)
        self._choices = dict.fromkeys(Step, 0)
        self._pseudocosts, self._observations = np.zeros((2, integer_count)), np.zeros((2, integer_count))

    def note(self, step: Step, share: float) -> None:
        """`share` is the part of a node's gap that the step closed."""
        self._counts[step] += 1
        weight = max(1 - _MEMORY, 1 / self._counts[step])
        self._gains[step] += weight * (min(max(share, 0.0), 1.0) - self._gains[step])

    def note_pseudocost(self, origin: Origin, gain: float) -> None:
        self._pseudocosts[origin.side, origin.variable] += gain / max(origin.distance, 0.01)
        self._observations[origin.side, origin.variable] += 1

    def scores(self, fractions: Floats) -> Floats:
        """For each integer variable, the product of the gains expected from rounding it down and up."""
        usual = (self._pseudocosts.sum() + 1e-12) / (self._observations.sum() + 1e-12)
        expected = (self._pseudocosts + usual) / (self._observations + 1) * np.array([fractions, 1 - fractions])
        return expected.prod(axis=0) / usual**2

    def should_tighten(self) -> bool:
        return self._is_on_trial(Step.TIGHTEN) or self._gains[Step.TIGHTEN] >= WORTHWHILE_ROUND

    def should_split_integer(self) -> bool:
        if self._has_switches and self._counts[Step.SPLIT_INTEGER] < _SWITCH_TRIALS:
            return True
        best, other = sorted([Step.SPLIT_INTEGER, Step.SPLIT_RATIO], key=self._gains.__getitem__, reverse=True)
        return (other if self._is_on_trial(other) else best) is Step.SPLIT_INTEGER

    def _is_on_trial(self, step: Step) -> bool:
        self._choices[step] += 1
        return self._choices[step] <= _TRIALS or self._choices[step] % _RETRY_EVERY == 0
