"""The largest of some terms, as in `abs`: rows where the model pushes it down, and binaries where it pushes up."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .draft import COLUMN, Draft, atom, total, unless
from .extras import Definition
from .locks import Locks
from .ranges import Ranges


def rewrite_maxima(draft: Draft, ranges: Ranges, definitions: Sequence[Definition], locks: Locks) -> None:
    has_ratio = np.diff(draft.problem.row_weights.indptr) > 0
    up_locked = [definition for definition in definitions if locks.up[definition.column]]
    pairs = [(d, own, other) for d in up_locked for own in d.arguments for other in d.arguments if other != own]
    leads = [draft.argument(other) - draft.argument(own) for _, own, other in pairs]
    room: dict[tuple[int, int], float] = {}
    for (d, own, _), lead in zip(pairs, ranges.highs(leads, [d.source for d, _, _ in pairs]).tolist()):
        room[d.column, own] = max(room.get((d.column, own), 0.0), lead)
    for definition in definitions:
        column, rows, helper = definition.column, definition.arguments, atom(COLUMN, definition.column)
        for row in rows:
            if locks.down[column] or not (locks.up[column] and has_ratio[row]):
                draft.require(helper - draft.argument(row), low=0.0, defines=helper)
        if not locks.up[column]:
            continue
        if leaders := [row for row in rows if room[column, row] == 0]:
            draft.require(helper - draft.argument(leaders[0]), high=0.0, defines=helper)
            continue
        choices = [draft.add_binary() for _ in rows[1:]]
        if len(choices) > 1:
            draft.require(total(choices), high=1.0)
        for row, choice in zip(rows, [unless(total(choices), 1.0), *choices]):
            draft.require(helper - draft.argument(row) - unless(choice, room[column, row]), high=0.0, defines=helper)
