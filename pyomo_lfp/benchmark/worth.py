"""Prints what each part of the default method is worth, by switching it off on the models where it runs.

Each model is solved in three orders of its rows, and a random family with another seed for each. Times are CPU seconds.
"""

from __future__ import annotations

import argparse
import io
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import geometric_mean
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from .._default.table import SWITCHABLE
from .families import Size
from .sources import Source, add_source_arguments, chosen_sources

_SIZES = "huang:10,50,150 liu13:10,20,500 dispatch:3,2,336 factories:4,20,26 assortment:10,20,100 capture:800,8,50"
_SEEDS = 3
# These seconds are added to both times, so that trivial solves do not decide a mean.
_SHIFT = 0.1
# A point is good if its value is within this share of the best that either solve finds.
_GOOD = 0.01


class Timing(NamedTuple):
    seconds: float
    is_proved: bool
    parts: list[str]
    """They are the switchable parts in the log's closing table."""
    incumbents: list[tuple[float, float]]
    """Each holds the seconds at which a better point was found, and its value as if minimising."""

    def seconds_to(self, value: float) -> float:
        """Returns when a point near this value was first known. If none was, that is the end of the solve."""
        return next((at for at, found in self.incumbents if found <= value + _GOOD * abs(value)), self.seconds)


class Worth(NamedTuple):
    """What the loss of one part does to one solve. Times are multiples of those with the part."""

    time: float
    time_to_good_point: float
    loses_proof: bool

    @classmethod
    def of(cls, whole: Timing, without: Timing) -> Worth:
        best = min((value for _, value in whole.incumbents + without.incumbents), default=math.inf)
        return cls(
            (without.seconds + _SHIFT) / (whole.seconds + _SHIFT),
            (without.seconds_to(best) + _SHIFT) / (whole.seconds_to(best) + _SHIFT),
            whole.is_proved and not without.is_proved,
        )


def with_rows_shuffled(model: Any, seed: int) -> Any:
    """Returns the same model, with its constraints in another order unless the seed is 0."""
    if seed:
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        model.shuffled_rows = pyo.ConstraintList()
        for k in np.random.default_rng(seed).permutation(len(constraints)):
            model.shuffled_rows.add(constraints[k].expr)
            constraints[k].deactivate()
    return model


def timed(model: Any, time_limit: float, disable: Sequence[str] = ()) -> Timing:
    sense = next(model.component_data_objects(pyo.Objective, active=True)).sense
    incumbents: list[tuple[float, float]] = []
    log, started = io.StringIO(), process_time()

    def note(progress: Any) -> None:
        if progress.incumbent is not None and (not incumbents or sense * progress.incumbent < incumbents[-1][1]):
            incumbents.append((process_time() - started, float(sense * progress.incumbent)))

    results = pyo.SolverFactory("lfp_bb").solve(model, time_limit=time_limit, disable=disable, tee=log, callback=note)
    seconds = process_time() - started
    names = {line.split("  ")[0] for line in log.getvalue().splitlines()}
    parts = [name for name in SWITCHABLE if name in names]
    return Timing(seconds, pyo.check_optimal_termination(results), parts, incumbents)


def _model(source: Source, seed: int) -> Any:
    instance = source.instance(seed) if isinstance(source, Size) else source.instance()
    return with_rows_shuffled(instance.model(), seed)


def _row(part: str, by_model: dict[str, list[Worth]]) -> str:
    runs = [worth for own in by_model.values() for worth in own]
    most, model = max((geometric_mean(worth.time for worth in own), name) for name, own in by_model.items())
    mean = geometric_mean(worth.time for worth in runs)
    to_point = geometric_mean(worth.time_to_good_point for worth in runs)
    lost = sum(worth.loses_proof for worth in runs)
    return f"| {part} | {len(by_model)} | {mean:.2f} | {most:.1f}, on {model} | {to_point:.2f} | {lost} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.worth", description=__doc__)
    add_source_arguments(parser)
    parser.add_argument("--parts", nargs="+", default=SWITCHABLE, metavar="NAME", help="as the log names them")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each run")
    options = parser.parse_args(arguments)
    for name in sorted(set(options.parts) - set(SWITCHABLE)):
        logging.getLogger(__name__).warning("No part is named '%s', so it is left out.", name)
    worths: dict[str, dict[str, list[Worth]]] = defaultdict(lambda: defaultdict(list))
    for source in chosen_sources(parser, options, _SIZES):
        for seed in range(_SEEDS):
            whole = timed(_model(source, seed), options.time_limit)
            for part in [part for part in whole.parts if part in options.parts]:
                without = timed(_model(source, seed), options.time_limit, [part])
                worths[part][str(source)].append(Worth.of(whole, without))
    print("| part | models | time without it, mean | at most | time to a good point | proofs lost |")
    print("|---|---|---|---|---|---|")
    for part in [part for part in SWITCHABLE if part in worths]:
        print(_row(part, worths[part]))


if __name__ == "__main__":
    logging.getLogger("pyomo_lfp").setLevel(logging.ERROR)
    logging.getLogger(__name__).setLevel(logging.WARNING)
    main()
