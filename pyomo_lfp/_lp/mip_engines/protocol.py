"""What a MIP solver must do. Scaling, limits, the second opinion and the waiting are the same for all, in `mip.py`."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ..._algebra.affine import Polyhedron
from ..._algebra.arrays import Floats, Mask
from ..._runtime.clock import Clock


class MipEffort(NamedTuple):
    abs_gap: float = 0.0
    rel_gap: float = 0.0
    node_limit: int | None = None
    cutoff: float = math.inf
    """Points above this are of no interest, and the bound returned does not exceed it."""
    threads: int = 1
    has_tangents: bool = False
    start: Floats | None = None
    patience: float = math.inf
    """Once it has a point below the cutoff, it ends as soon as it has had this many nodes."""
    seeks_points: bool = False
    """Whether the solver's heuristics stay on beside a cutoff or a start."""

    @property
    def is_proof(self) -> bool:
        """With a good point in hand, heuristics take more time than they save."""
        return (self.cutoff < math.inf or self.start is not None) and not self.seeks_points


class Mip(NamedTuple):
    """Minimise `cost @ x + offset`. The matrix has entries, and none is tiny."""

    region: Polyhedron
    integer: Mask
    cost: Floats
    offset: float
    effort: MipEffort
    presolves: bool = True


@dataclass
class News:
    """The solver's thread writes here as it goes, and the caller's reads."""

    points: deque[Floats] = field(default_factory=deque)
    bound: float = -math.inf


class Ending(NamedTuple):
    bound: float
    """It is infinite if no point is below the cutoff, and minus infinity if nothing is proved."""
    point: Floats | None = None
    nodes: int = 0
    pivots: int = 0
    is_cut_short: bool = False
    """Whether the limit on nodes ended it."""


class MipEngine(Protocol):
    def __init__(self, mip: Mip, options: Mapping[str, Any], news: News, clock: Clock) -> None:
        """Loads one MIP, with the clock's remaining time as its limit. The user's `options` outrank our tuning."""

    @staticmethod
    def describe() -> str:
        """Returns the solver's name and version."""

    @staticmethod
    def check(options: Mapping[str, Any]) -> None:
        """Raises `ValueError` for a parameter that is unknown, has a bad value, or is ours to set."""

    def run(self) -> Ending:
        """Solves on a thread of its own, and prints nothing."""

    def cancel(self) -> None:
        """Asks, from the caller's thread, that the run end soon."""


def refuse_reserved(name: str, reserved: Mapping[str, str]) -> None:
    """`reserved` gives the option of ours, if any, that stands for each parameter that the search sets for each MIP."""
    if name.lower() in reserved:
        way_out = f"Use the option '{ours}' instead" if (ours := reserved[name.lower()]) else "Leave it out"
        raise ValueError(f"Option 'mip_options' cannot hold '{name}', which lfp_bb sets for each MIP. {way_out}.")


def is_fraction_for_count(value: Any, default: Any) -> bool:
    """Some solvers would round it in silence."""
    return isinstance(default, int) and isinstance(value, float) and not value.is_integer()


def bad_parameter(solver: str, name: str, value: Any, is_known: bool) -> ValueError:
    fault = f"{solver} does not take the value {value!r} for it" if is_known else f"{solver} has no such parameter"
    return ValueError(
        f"Option 'mip_options' holds '{name}', but {fault}. See {solver}'s list of parameters, and check that "
        "'mip_solver' names the solver that you mean."
    )
