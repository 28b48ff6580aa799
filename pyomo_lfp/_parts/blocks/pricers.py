"""Prices all blocks, in batches that are each one LP, here or on the solve's workers."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from ..._parallel.crew import Crew
from ..._search.context import Context
from .block_lp import Empty, PricingFailed
from .blocks import Blocks
from .interpolation import Interpolant
from .pricing import Pricer
from .request import Proof, Reply, Request

# A batch has about this many entries. Smaller ones cost more in Python, and larger ones more for each pivot.
_BATCH_ENTRIES = 6000
# With this many entries in all, the first LPs take longer than the workers do to start, so those begin with them.
_HEAVY_ENTRIES = 50_000
# Lighter blocks start the workers after this much work.
_SOLO_WORK = 0.25
# They stay here for this much more, by when the workers should be up.
_START_UP_WORK = 1.0
# A round trip to an executor pays only for a pricing that costs this much work.
_LEAST_WORK_ON_EXECUTOR = 0.1


class Pricers:
    """The caller must end with `close`."""

    def __init__(self, blocks: Blocks, context: Context, is_eager: bool = False) -> None:
        """If it `is_eager`, even the smallest blocks go to the workers."""
        self._context, self._clock = context, context.clock
        entries = np.bincount(blocks.of_row, np.diff(blocks.region.matrix.indptr), blocks.count)
        entries += np.bincount(blocks.of_column, minlength=blocks.count)
        count = max(round(entries.sum() / _BATCH_ENTRIES), 1)
        self._is_shared = is_eager or entries.sum() >= _HEAVY_ENTRIES
        self._batches = [(which, blocks.columns_of(which)) for which in _batches(entries, count, context.slots or 1)]
        self._crew = Crew(context, [partial(Pricer, blocks.take(which)) for which, _ in self._batches])
        self._work, self._shared_at = 0.0, math.inf
        if self._is_shared:
            self._crew.hire()

    def close(self) -> None:
        self._crew.close()

    def price(self, request: Request) -> Reply:
        """Raises `Empty` and `PricingFailed`."""
        before = self._clock.work
        calls = [partial(_reply, request.take(*batch)) for batch in self._batches]
        answers = self._crew.at_stations(calls, self._is_shared)
        self._note_work(self._clock.work - before)
        for kind in Empty, PricingFailed:
            if any(isinstance(answer, kind) for answer in answers):
                raise kind
        return self._joined([answer for answer in answers if isinstance(answer, Reply)])

    def _note_work(self, work: float) -> None:
        self._work += work
        is_worth_sharing = self._context.executor is None or work >= _LEAST_WORK_ON_EXECUTOR
        if self._shared_at == math.inf and self._work >= _SOLO_WORK and is_worth_sharing and len(self._batches) > 1:
            self._crew.hire()
            self._shared_at = self._clock.work + _START_UP_WORK * (self._context.executor is None)
        self._is_shared |= self._clock.work >= self._shared_at

    def _joined(self, replies: list[Reply]) -> Reply:
        points = np.hstack([reply.points for reply in replies])
        if not (proofs := [reply.proof for reply in replies if reply.proof]):
            return Reply(points, None)
        blocks = np.concatenate([proof.blocks + which.start for proof, (which, _) in zip(proofs, self._batches)])
        fields = zip(*(proof.intervals for proof in proofs))
        return Reply(points, Proof(blocks, Interpolant(*(np.concatenate(parts, axis=-1) for parts in fields))))


def _reply(request: Request, pricer: Pricer) -> Reply | Exception:
    """A worker must not take these for faults of its own."""
    try:
        return pricer.price(request)
    except (Empty, PricingFailed) as error:
        return error


def _batches(entries: np.ndarray, count: int, slots: int) -> list[slice]:
    """Returns runs of blocks with about equal entries, as many for each slot."""
    ends, count = np.cumsum(entries), math.ceil(count / slots) * slots
    starts = np.unique(np.searchsorted(ends - entries / 2, ends[-1] * np.arange(count) / count)).tolist()
    return [slice(*pair) for pair in itertools.pairwise([*starts, len(entries)]) if pair[0] < pair[1]]
