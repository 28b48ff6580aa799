"""Times the five methods beside SCIP and Gurobi on random instances or MPS files, and compares their optima."""

from __future__ import annotations

import argparse
import importlib.util
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

from .._published import NAMES
from .report import disagreements, table, write_csv, write_profile
from .runs import ONE_LP, PEERS, SOLVERS, Conditions, Run, is_installed, measure
from .sources import add_source_arguments, chosen_sources


class _Preset(NamedTuple):
    sizes: str
    seeds: int
    time_limit: float
    solvers: tuple[str, ...] = (*NAMES, *PEERS, ONE_LP)


_STANDARD = """huang:3,100,1000 huang:6,50,150 huang:10,50,150 liu12:5,100,1000 liu13:10,20,500 ding:10,20,500
    jiao:5,50,500 planning:1,200,200 wide:5,20,100 transport:3,12,50 assortment:5,10,50"""
_LARGE = """huang:6,100,1000 huang:20,50,150 liu12:10,500,10000 liu13:8,500,5000 liu13:50,20,500 ding:20,20,500
    planning:1,2000,2000 wide:10,20,100 transport:5,20,100 assortment:10,20,100"""
_DENSE = (
    """huang:3,100,1000 huang:10,50,150 liu12:5,100,1000 liu13:10,20,500 ding:10,20,500 jiao:5,50,500 wide:5,20,100"""
)
_PLANNING = """dispatch:1,2,8760 dispatch:3,2,336 dispatch:5,2,168 factories:3,20,52 factories:4,20,26
factories:7,20,26 transport:3,12,50"""
_INTEGER = "assortment:5,10,50 assortment:10,20,100 capture:40,5,25 capture:800,8,50 lots:30,2,60 lots:100,1,200"
_MANY = "narrow:50,10,100 counts:10,60,60 scenarios:100,1,3 scenarios:100,1,8"
_BLOCKS = """apart:200,10,20 apart:2000,10,20 apart_in_lots:40,3,8 budgets:100,3,20 depots:20,3,100 weeks:26,3,2
seasons:50,3,4"""
_BESIDE_PEERS = "auto", "scip_lifted", "gurobi", ONE_LP
_WITH_INTEGERS = "auto", "auto_gurobi", "scip_typed", *_BESIDE_PEERS[1:]
_FOR_FILES = _Preset("", 1, 20, _WITH_INTEGERS)
_PRESETS = {
    "dense": _Preset(_DENSE, 1, 20, _BESIDE_PEERS),
    "planning": _Preset(_PLANNING, 1, 20, _BESIDE_PEERS),
    "integer": _Preset(_INTEGER, 1, 20, _WITH_INTEGERS),
    "many": _Preset(_MANY, 1, 10, ("auto", "scip_typed", "scip_lifted")),
    "blocks": _Preset(_BLOCKS, 1, 20, ("auto", "scip_lifted", ONE_LP)),
    "quick": _Preset("huang:3,30,100 liu12:4,30,100 wide:3,10,30 transport:3,6,10 assortment:3,4,15", 1, 3),
    "standard": _Preset(_STANDARD, 2, 60),
    "large": _Preset(_LARGE, 2, 60, ("auto", ONE_LP)),
    "full": _Preset(" ".join(dict.fromkeys(f"{_STANDARD} {_LARGE} {_PLANNING} {_INTEGER}".split())), 3, 60),
}


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark", description=__doc__)
    parser.add_argument("--preset", choices=_PRESETS, help="sets the sizes, seeds, time limit and solvers not given")
    add_source_arguments(parser)
    parser.add_argument("--seeds", type=int, help="instances of each size")
    parser.add_argument("--time-limit", type=float, help="seconds for each run")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, help="the first is the reference")
    parser.add_argument("--abs-gap", type=float, default=1e-6)
    parser.add_argument("--rel-gap", type=float, default=0.0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("benchmark_results"), help="the folder to write to")
    options = parser.parse_args(arguments)
    preset = _PRESETS[options.preset] if options.preset else _FOR_FILES if options.mps else _PRESETS["quick"]
    for name in "seeds", "time_limit", "solvers":
        if getattr(options, name) is None:
            setattr(options, name, getattr(preset, name))
    if not (
        options.seeds > 0
        and options.time_limit > 0
        and options.threads > 0
        and min(options.abs_gap, options.rel_gap) >= 0
    ):
        parser.error("--seeds, --time-limit and --threads must be positive, and no gap may be negative")
    options.sizes = chosen_sources(parser, options, preset.sizes)
    return options


def main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    conditions = Conditions(options.time_limit, options.abs_gap, options.threads, options.rel_gap)
    solvers = [solver for solver in dict.fromkeys(options.solvers) if is_installed(solver)]
    if missing := [solver for solver in options.solvers if solver not in solvers]:
        print(f"Not installed, and left out: {', '.join(missing)}")
    plan = list(itertools.product(options.sizes, range(options.seeds), solvers))
    options.out.mkdir(parents=True, exist_ok=True)
    runs: list[Run] = []
    for number, (size, seed, solver) in enumerate(plan, 1):
        runs.append(run := measure(size, seed, solver, conditions))
        result = f"{run.seconds:8.2f} s" if run.seconds == run.seconds else ""
        result += f"  gap {run.gap:.2g}" if run.status == "limit" else ""
        print(f"{number:4}/{len(plan)} {size!s:22} seed {seed} {solver:12} {run.status:12}{result}", flush=True)
        write_csv(runs, options.out / "runs.csv")  # after every run, so that an interrupt loses nothing
    if not runs:
        return 1
    print(f"\n{table(runs, options.time_limit)}\n")
    if importlib.util.find_spec("matplotlib") and solvers != [ONE_LP]:
        write_profile(runs, options.out / "profile.png")
    faults = list(disagreements(runs))
    print("\n".join(faults) or "No solver's point contradicts another's bound.")
    print(f"Results are in {options.out}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
