"""Chooses between tightening a node further and splitting it, by what each kind of step has gained so far."""

from __future__ import annotations

import math

import numpy as np

from .._algebra import tolerances as tol
from .node import NodeState, Origin, Step
from .relaxation.lp import usual_gap
from .workspace import Workspace

# Quick rounds of tightening go on while each closes this share of a node's gap.
_QUICK_PROGRESS = 0.08
# Full rounds cost three times as many LPs, and go on while each closes this share.
_FULL_PROGRESS = 0.25
# Full rounds come once in this many levels of the tree. Between them a split gains more.
_FULL_EVERY = 3
# At a fractional point a split on an integer gains little too, so rounds go on while each closes this share.
_FRACTIONAL_PROGRESS = 0.08
# If the ratios' errors are less than this share of a node's gap, the integers are what keeps it open.
_SPATIAL_SHARE = 0.5
# Each kind of step is tried this many times before its gains count.
_TRIALS = 2
# If some integers are switches, their splits get this many trials, as they gain little until several are set.
_SWITCH_TRIALS = 16
# The losing kind is tried again once in this many choices, as what pays changes with depth.
_RETRY_EVERY = 20
# A kind's mean gain keeps this share at each new one, and so follows about the last ten.
_MEMORY = 0.9
# Before a MIP, rounds go on while each leaves less than this share of the boxes' area.
_MIP_SHRINKAGE = 0.8


class StepRule:
    def __init__(self, space: Workspace) -> None:
        self._space, self._incumbent, self._pseudocosts = space, space.incumbent, space.pseudocosts
        self._has_switches = not np.isin(
            space.relaxation.integers, space.presolved.core.denominators.matrix.indices
        ).all()
        self._gains = dict.fromkeys(Step, 0.0)
        self._counts = dict.fromkeys(Step, 0)
        self._choices = dict.fromkeys(Step, 0)

    def choose(self, state: NodeState) -> None:
        if state.point is None or state.node.bound == -math.inf:
            state.step = Step.SPLIT_BLINDLY
            return
        bound, previous = state.node.bound, state.previous_bound
        progress = 1.0 if previous == -math.inf else (bound - previous) / (self._incumbent.cutoff - previous)
        if state.was_fractional and self._incumbent.value < math.inf:
            self._note(Step.TIGHTEN, progress)
        is_last = not state.is_quick or (state.node.depth % _FULL_EVERY > 0 and not len(state.region.lower))
        is_spent = is_last and not progress >= _FULL_PROGRESS
        if state.is_fractional:
            state.step = self._at_fractional_point(state, progress, is_spent)
        else:
            last = Step.SOLVE_MIP if state.region.by_mip and state.errors.any() else Step.SPLIT_RATIO
            state.step = last if is_spent or not state.errors.any() else Step.TIGHTEN
        state.is_quick, state.previous_bound = progress >= _QUICK_PROGRESS and not state.region.by_mip, bound
        state.was_fractional = state.is_fractional

    def note_branch(self, origin: Origin, share: float, gap: float) -> None:
        """`share` is the part of the parent's gap that a child closed."""
        self._note(origin.step, share)
        if origin.step is Step.SPLIT_INTEGER:
            self._pseudocosts.note(origin, share * gap)

    def _at_fractional_point(self, state: NodeState, progress: float, is_spent: bool) -> Step:
        bound = state.node.bound
        is_linear = state.errors.sum() < _SPATIAL_SHARE * usual_gap(bound, self._incumbent.cutoff)
        is_spent = is_spent or (not self._should_tighten() if state.is_first else progress < _FRACTIONAL_PROGRESS)
        if state.region.by_mip:  # LPs are cheap beside the MIP, which gains from every range that they narrow
            return Step.SOLVE_MIP if self._are_boxes_spent(state) else Step.TIGHTEN
        if not (is_linear or is_spent):
            return Step.TIGHTEN
        self._space.linear_splits += is_linear
        return Step.SPLIT_INTEGER if is_linear or self._should_split_integer() else Step.SPLIT_RATIO

    def _are_boxes_spent(self, state: NodeState) -> bool:
        """Says whether the last round of tightening, if there was one, has shrunk the nonconvex boxes but little."""
        boxes = [self._space.envelope.boxes[i] for i in self._space.nonconvex.tolist()]
        area = sum(min((box.r_high - box.r_low) * (1 - box.z_low / box.z_high), tol.FARTHEST) for box in boxes)
        area, state.area = state.area, area
        return not state.area < _MIP_SHRINKAGE * area or not boxes

    def _note(self, step: Step, share: float) -> None:
        self._counts[step] += 1
        weight = max(1 - _MEMORY, 1 / self._counts[step])
        self._gains[step] += weight * (min(max(share, 0.0), 1.0) - self._gains[step])

    def _should_tighten(self) -> bool:
        return self._is_on_trial(Step.TIGHTEN) or self._gains[Step.TIGHTEN] >= _FRACTIONAL_PROGRESS

    def _should_split_integer(self) -> bool:
        if self._has_switches and self._counts[Step.SPLIT_INTEGER] < _SWITCH_TRIALS:
            return True
        best, other = sorted([Step.SPLIT_INTEGER, Step.SPLIT_RATIO], key=self._gains.__getitem__, reverse=True)
        return (other if self._is_on_trial(other) else best) is Step.SPLIT_INTEGER

    def _is_on_trial(self, step: Step) -> bool:
        self._choices[step] += 1
        return self._choices[step] <= _TRIALS or self._choices[step] % _RETRY_EVERY == 0
