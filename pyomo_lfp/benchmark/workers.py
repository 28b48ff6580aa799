"""Times models of many blocks on one core, on two, and on two Dask workers at the loopback address.

The caller's share s is the part of the one-core time that is spent outside the pieces that a worker could take. By
Amdahl's law, n workers are then at most 1 / (s + (1 - s) / n) times as fast.
"""

from __future__ import annotations

import argparse
import math
from concurrent.futures import Executor
from statistics import fmean, geometric_mean
from time import perf_counter
from typing import Any, NamedTuple
from unittest.mock import patch

import pyomo.environ as pyo
from dask.distributed import Client

from .._parallel.desk import Desk
from .families import Size

_SIZES = "apart_in_lots:40,15,30", "budgets:24,3,1200"
_MANY_WORKERS = 32


class _Timing(NamedTuple):
    alone: float
    on_cores: float
    on_dask: float
    caller_share: float


def _timed(size: Size, seed: int, **options: Any) -> tuple[float, float]:
    """Returns the seconds of a whole solve, and its value."""
    model, started = size.instance(seed).model(), perf_counter()
    results = pyo.SolverFactory("lfp_bb").solve(model, **options)
    pyo.assert_optimal_termination(results)
    return perf_counter() - started, results.problem.upper_bound


def _timing(size: Size, seed: int, executor: Executor) -> _Timing:
    run, in_pieces = Desk.run, 0.0

    def timed_run(*arguments: Any, **keywords: Any) -> Any:
        # A piece may run pieces of its own, whose time must not count twice.
        nonlocal in_pieces
        before, started = in_pieces, perf_counter()
        result = run(*arguments, **keywords)
        in_pieces = before + perf_counter() - started
        return result

    with patch.object(Desk, "run", timed_run):
        alone, value = _timed(size, seed, threads=1)
    shared = _timed(size, seed, threads=2), _timed(size, seed, executor=executor)
    if not all(math.isclose(value, other, rel_tol=3e-6, abs_tol=3e-6) for _, other in shared):
        raise SystemExit(f"The solves of {size} with and without workers disagree.")
    return _Timing(alone, shared[0][0], shared[1][0], 1 - in_pieces / alone)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_lfp.benchmark.workers", description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=_SIZES)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args(arguments)
    print(f"| size | one core, s | speed-up on two | on Dask | caller's share | most on {_MANY_WORKERS} workers |")
    print("|---|---|---|---|---|---|")
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        # A cluster that is in use has imported the solver long ago.
        client.run(__import__, "pyomo_lfp")
        for size in map(Size.parse, options.sizes):
            runs = [_timing(size, seed, client.get_executor()) for seed in range(options.seeds)]
            alone, on_cores, on_dask = (geometric_mean(run[k] for run in runs) for k in range(3))
            share = fmean(run.caller_share for run in runs)
            most = 1 / (share + (1 - share) / _MANY_WORKERS)
            cells = f"{alone:.1f} | {alone / on_cores:.2f} | {alone / on_dask:.2f} | {share:.0%} | {most:.0f}"
            print(f"| {size} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
