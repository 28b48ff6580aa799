"""Prints what each part of the default method is worth, by switching it off on the models where it runs."""

from __future__ import annotations

import argparse
import io
import logging
from collections import defaultdict
from collections.abc import Sequence
from statistics import geometric_mean
from time import perf_counter
from typing import NamedTuple

import pyomo.environ as pyo

from .._default.table import SWITCHABLE
from .instance import Instance
from .sources import add_source_arguments, chosen_sources

_SIZES = """huang:10,50,150 wide:5,20,100 transport:3,12,50 dispatch:3,2,336 factories:4,20,26 assortment:10,20,100
    capture:800,8,50"""
_SHIFT = 0.1  # seconds added to both times, so that trivial solves do not decide a mean


class Timing(NamedTuple):
    seconds: float
    is_proved: bool
    parts: list[str]
    """Those in the log's closing table."""


def timed(instance: Instance, time_limit: float, disable: Sequence[str] = ()) -> Timing:
    model, log, started = instance.model(), io.StringIO(), perf_counter()
    results = pyo.SolverFactory("lfp_bb").solve(model, time_limit=time_limit, disable=disable, tee=log)
    seconds, names = perf_counter() - started, [line.split("  ")[0] for line in log.getvalue().splitlines()]
    return Timing(seconds, pyo.check_optimal_termination(results), [name for name in SWITCHABLE if name in names])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.worth", description=__doc__)
    add_source_arguments(parser)
    parser.add_argument("--parts", nargs="+", choices=SWITCHABLE, default=SWITCHABLE, metavar="NAME")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each run")
    options = parser.parse_args(arguments)
    pairs: dict[str, list[tuple[float, bool, str]]] = defaultdict(list)
    for source in chosen_sources(parser, options, _SIZES):
        whole = timed(instance := source.instance(), options.time_limit)
        for part in [part for part in whole.parts if part in options.parts]:
            without = timed(instance, options.time_limit, [part])
            factor = (without.seconds + _SHIFT) / (whole.seconds + _SHIFT)
            pairs[part].append((factor, whole.is_proved and not without.is_proved, str(source)))
    print("| part | models | time without it, mean | at most | proofs lost |\n|---|---|---|---|---|")
    for part in [part for part in SWITCHABLE if part in pairs]:
        factors, losses, _ = zip(*pairs[part])
        most, _, model = max(pairs[part])
        print(f"| {part} | {len(factors)} | {geometric_mean(factors):.2f} | {most:.1f}, on {model} | {sum(losses)} |")


if __name__ == "__main__":
    logging.getLogger("pyomo_lfp").setLevel(logging.ERROR)
    main()
