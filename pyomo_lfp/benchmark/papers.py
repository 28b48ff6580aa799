"""Runs the five methods on the papers' examples and families, and prints their work beside the printed figures."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from statistics import mean
from typing import Any

import pyomo.environ as pyo

from .._published import NAMES
from ..examples import paper_example
from .families import Size

# The tolerance, and the iterations (with seconds, for the families) that each paper prints for its own method.
_EXAMPLES = {
    "huang_1": (1e-2, "Huang 8"),
    "huang_5": (1e-3, "Huang 415"),
    "liu_1": (1e-3, "Liu 1983 at 1e-8"),
    "liu_2": (1e-3, "Liu 12 at 1e-9; Ding 2"),
    "liu_3": (1e-3, "Liu 379 at 1e-4"),
    "liu_4": (1e-3, "Liu 70 at 1e-6; Ding 2"),
    "liu_5": (1e-6, "Huang 132; Liu 169"),
    "liu_6": (1e-6, "Huang 38; Liu 2090"),
    "liu_7": (1e-4, "Huang 73; Liu 460; Ding 2"),
    "liu_8": (1e-3, "Liu 42 at 1e-6"),
    "liu_9": (1e-3, "Liu 693 at 1e-6; Ding 1"),
    "liu_10": (1e-3, "Liu 61 at 1e-6; Ding 2"),
    "liu_11": (1e-3, "Liu 402 at 1e-6"),
    "ding_3": (1e-3, "Ding 4"),
    "ding_4": (1e-3, "Ding 1"),
    "ding_transport": (1e-3, "Ding 4"),
}
_FAMILIES = {
    "huang:2,100,100": (1e-2, "Huang 16.9 / 2.3 s"),
    "huang:3,50,100": (1e-2, "Huang 79.8 / 4.8 s"),
    "liu12:5,50,50": (1e-3, "Liu 4.2 / 0.21 s"),
    "liu13:3,10,100": (1e-3, "Liu 223.1 / 4.5 s"),
    "jiao:3,10,20": (1e-6, "Jiao 7.3 / 0.087 s"),
    "ding:4,10,200": (1e-3, "Ding 5.4 / 3.0 s"),
}


def _cell(builders: Sequence[Callable[[], Any]], **options: Any) -> str:
    """Mean iterations and seconds, or the largest gap left at the time limit."""
    runs = [pyo.SolverFactory("lfp_bb").solve(build(), rel_gap=0, **options) for build in builders]
    if not all(map(pyo.check_optimal_termination, runs)):
        return f"gap {max(results.history[-1].gap for results in runs):.2g}"
    steps = mean(results.solver.nodes if options["method"] == "auto" else results.solver.iterations for results in runs)
    return f"{round(steps, 1):g} / {mean(results.solver.time for results in runs):.2f} s"


def main(arguments: list[str] | None = None) -> None:
    cases = _EXAMPLES | _FAMILIES
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases), metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3, help="instances of each family")
    parser.add_argument("--time-limit", type=float, default=5, help="seconds for each run")
    options = parser.parse_args(arguments)
    print(f"| case | gap | printed | {' | '.join(NAMES)} |\n{'|---' * (3 + len(NAMES))}|")
    for case in options.cases:
        gap, printed = cases[case]
        builders: list[Callable[[], Any]] = [partial(paper_example, case)]
        if case in _FAMILIES:
            builders = [Size.parse(case).instance(seed).model for seed in range(options.seeds)]
        cells = [_cell(builders, method=method, abs_gap=gap, time_limit=options.time_limit) for method in NAMES]
        print(f"| {case} | {gap:g} | {printed} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
