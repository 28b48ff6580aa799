"""What a set of runs shows: disagreements, a table of ratios, a CSV file and a performance profile."""

from __future__ import annotations

import csv
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from .runs import ONE_LP, PEERS, Run

_OUR_NOISE, _PEER_NOISE = 1e-7, 1e-4  # a peer's points may break its rows by its own tolerance
_NOT_RUN = "unavailable", "refused", "failed"
_LABELS = {"auto": "lfp_bb", "scip_typed": "SCIP, as typed", "scip_lifted": "SCIP, lifted", "gurobi": "Gurobi, lifted"}


def _by_instance(runs: Sequence[Run]) -> list[dict[str, Run]]:
    instances: dict[tuple[Any, int], dict[str, Run]] = {}
    for run in runs:
        instances.setdefault((run.size, run.seed), {})[run.solver] = run
    return list(instances.values())


def disagreements(runs: Sequence[Run]) -> Iterator[str]:
    """Every case of one solver's point being better than another's bound."""
    for instance in _by_instance(runs):
        for finder, prover in itertools.permutations(instance.values(), 2):
            noise = _PEER_NOISE if {finder.solver, prover.solver} & set(PEERS) else _OUR_NOISE
            if (prover.bound - finder.value) * (-1 if finder.maximize else 1) > noise * max(1, abs(finder.value)):
                yield (
                    f"{finder.size} seed {finder.seed}: {finder.solver} found {finder.value:.9g}, "
                    f"which the bound {prover.bound:.9g} of {prover.solver} excludes"
                )


def table(runs: Sequence[Run], time_limit: float) -> str:
    """In Markdown. The first solver is the reference, and each figure is a geometric mean over the seeds."""
    reference, *others = dict.fromkeys(run.solver for run in runs)
    instances = [i for i in _by_instance(runs) if i[reference].status in ("optimal", "limit")]
    titles = [f"{reference} / one LP" if other == ONE_LP else f"{other} / {reference}" for other in others]
    rows = [["size", f"{reference}, s", "LPs", "peak MB", *titles], ["---"] * (4 + len(others))]
    for size, group in itertools.groupby(instances, lambda instance: instance[reference].size):
        seeds = list(group)
        own = [instance[reference] for instance in seeds]
        seconds = f"{geometric_mean(run.seconds for run in own):.2f}{_unfinished(own)}"
        counts = f"{np.mean([run.lp_count for run in own]):.0f}", f"{max(run.peak_mb for run in own):.0f}"
        rows.append([str(size), seconds, *counts, *(_ratio(seeds, reference, o, time_limit, True) for o in others)])
    rows.append(["all", "", "", "", *(_ratio(instances, reference, other, time_limit, False) for other in others)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _unfinished(runs: list[Run]) -> str:
    gaps = [run.gap for run in runs if run.status == "limit"]
    return f" ({len(gaps)} at limit, gap {max(gaps):.2g})" if gaps else ""


def _ratio(instances: list[dict[str, Run]], reference: str, other: str, time_limit: float, with_gaps: bool) -> str:
    """A run that hit the limit counts as taking just that long, so the ratio is marked as a lower bound."""
    pairs = [(i[reference], i[other]) for i in instances if other in i and i[other].status in ("optimal", "limit")]
    if not pairs:
        return "-"
    ratio = geometric_mean(min(theirs.seconds, time_limit) / ours.seconds for ours, theirs in pairs)
    if other == ONE_LP:
        return f"{1 / ratio:.2g}" if ratio > 0.1 else f"{1 / ratio:.0f}"
    unfinished = _unfinished([theirs for _, theirs in pairs])
    digits = 0 if ratio >= 10 else 1 if ratio >= 0.1 else 2
    return f"{'> ' if unfinished else ''}{ratio:.{digits}f}{unfinished if with_gaps else ''}"


def write_csv(runs: Sequence[Run], path: Path) -> None:
    rows = [asdict(run) | {"size": str(run.size), "gap": run.gap} for run in runs]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows({name: "" if cell != cell else cell for name, cell in row.items()} for row in rows)


def write_profile(runs: Sequence[Run], path: Path) -> None:
    """Dolan and Moré's profile: the share of instances that each solver proves within a factor of the fastest.

    A solver's share is of the instances that it could run, which a licence or a method's class may limit.
    """
    from matplotlib.figure import Figure

    instances = _by_instance([run for run in runs if run.solver != ONE_LP])
    ran = {s: np.array([s in i and i[s].status not in _NOT_RUN for i in instances]) for s in instances[0]}
    solvers = [solver for solver in ran if ran[solver].any()]
    seconds = np.array(
        [[i[s].seconds if s in i and i[s].status == "optimal" else math.inf for s in solvers] for i in instances]
    )
    factors = seconds / np.minimum(seconds.min(axis=1, keepdims=True), 1e9)
    end = 2 * max(factors[np.isfinite(factors)].max(initial=1.0), 5.0)
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    ax = figure.subplots()
    for solver, column in zip(solvers, factors.T):
        steps = np.concatenate([[1.0], np.sort(column[np.isfinite(column)]), [end]])
        shares = 100 * (column[None, ran[solver]] <= steps[:, None]).mean(axis=1)
        style = "--" if solver in PEERS else "-"
        label = f"{_LABELS.get(solver, solver)} ({ran[solver].sum()} models)"
        ax.step(steps, shares, style, where="post", label=label, linewidth=2.5 if solver == "auto" else 1.4)
    ax.set(xscale="log", xlim=(1, end), ylim=(-2, 102), xlabel="time, as a multiple of the fastest solver's")
    ax.set_ylabel("% proved, of the models that it could run")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(path, dpi=110)
