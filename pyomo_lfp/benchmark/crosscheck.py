"""Compares lfp_bb with independent answers on random models: `python -m pyomo_lfp.benchmark.crosscheck`.

An answer is wrong if its point is infeasible, if it misreports that point's value, or if any feasible point is
better than its bound. So is an exception, a numerical warning, a crash or a hang. Each model is solved as made, then
without heuristics, and last in a disguise. Every step of the last two solves must keep the first one's point.
"""

from __future__ import annotations

import argparse
import logging
import sys
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue

from .._lp.mip_engines import PACKAGES
from .._reading.errors import UnsupportedModelError
from .disguises import DISGUISES
from .grid_judge import best_known, judge
from .isolation import Child, Lost
from .kinds import CHECKS, GROUPS
from .solvers import NameNeedsBound, Solver, ThoroughSolver, plain_solve

__all__ = ["CHECKS", "best_known", "check", "check_thoroughly", "judge", "main"]

Verdict = tuple[str, str, str | None]
"""The form in which a model was solved, the status, and any fault."""

PROVED = "optimal", "infeasible", "unbounded"
# A model has up to nine solves of ten seconds each, so one that takes longer than this is not obeying its limits.
_HANG_SECONDS = 180


def check(kind: str, seed: int, solver: Solver = plain_solve) -> list[Verdict]:
    try:
        return list(CHECKS[kind](kind, seed, solver))
    except NameNeedsBound:
        return [("as made", "refused for want of a bound", None)]
    except UnsupportedModelError as error:
        return [("as made", "refused", str(error))]
    except Exception as error:
        return [("as made", "raised", repr(error))]


def check_thoroughly(
    kind: str, seed: int, disguises: set[str] | None = None, mip_solver: str = "highs"
) -> list[Verdict]:
    """The form of each verdict also names the model's disguises."""
    solver = ThoroughSolver([zlib.crc32(kind.encode()), seed], disguises)
    verdicts, names = check(kind, seed, partial(solver, mip_solver=mip_solver)), ", ".join(sorted(solver.disguises))
    return [(f"{form} ({names})", status, fault) for form, status, fault in verdicts]


def _quietly(kind: str, seed: int, disguises: set[str] | None, is_plain: bool, mip_solver: str) -> list[Verdict]:
    logging.getLogger("pyomo_lfp").setLevel(logging.ERROR)
    warnings.simplefilter("error", RuntimeWarning)
    if is_plain:
        return check(kind, seed, partial(plain_solve, mip_solver=mip_solver))
    return check_thoroughly(kind, seed, disguises, mip_solver)


def _in_children(plan: list[tuple[str, int]], processes: int, *settings: object) -> Iterator[list[Verdict]]:
    children, idle = [Child(_HANG_SECONDS) for _ in range(processes)], SimpleQueue[Child]()
    for child in children:
        idle.put(child)

    def run(model: tuple[str, int]) -> list[Verdict]:
        child = idle.get()
        try:
            return child.call(_quietly, *model, *settings)
        except Lost as loss:
            return [("as made", "crashed", str(loss))]
        finally:
            idle.put(child)

    try:
        with ThreadPoolExecutor(processes) as threads:
            yield from threads.map(run, plan)
    finally:
        for child in children:
            child.close()


def _ending(verdicts: list[Verdict]) -> str:
    if any(fault for _, _, fault in verdicts):
        return "wrong"
    return "proved" if all(status in PROVED for _, status, _ in verdicts) else "not proved"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2400, help="models in all")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=[*CHECKS, *GROUPS], default=list(CHECKS))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--disguises", nargs="+", choices=DISGUISES, help="in place of a random choice for each model")
    parser.add_argument("--plain", action="store_true", help="solve each model only as made")
    parser.add_argument("--mip-solver", choices=PACKAGES, default="highs")
    options = parser.parse_args(arguments)
    kinds = [kind for name in options.kinds for kind in GROUPS.get(name, [name])]
    plan = [(kinds[k % len(kinds)], options.first_seed + k // len(kinds)) for k in range(options.count)]
    disguises = options.disguises and set(options.disguises)
    results = _in_children(plan, options.processes, disguises, options.plain, options.mip_solver)
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    for number, (verdicts, (kind, seed)) in enumerate(zip(results, plan), 1):
        tallies[kind][_ending(verdicts)] += 1
        for form, status, fault in verdicts:
            if fault or status not in PROVED:
                print(f"{kind} {seed} {form}: {status}, {fault or 'valid but not proved'}", flush=True)
        if number % 1000 == 0 or number == options.count:
            print(f"{number} of {options.count} models: {dict(sum(tallies.values(), Counter[str]()))}", flush=True)
    for kind, tally in tallies.items():
        if tally.keys() != {"proved"}:
            print(f"{kind}: {dict(tally)}")
    return int(any(tally["wrong"] for tally in tallies.values()))


if __name__ == "__main__":
    sys.exit(main())
