"""The words of the log: what was read, what each part cost, and why the solve ended."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._algebra.arrays import Floats, Ints, row_reduce, with_column
from .._reading.errors import describe, show
from .._reading.reader import Reading
from .._reductions.rewrites.extras import WRONG_CURVATURE
from .._runtime.plurals import counted
from .._runtime.statistics import Statistics
from .._runtime.status import Status
from .._search.outcome import ExcludedPoint, Outcome

_NAMES_SHOWN, _RATIOS_SHOWN = 5, 3
_WIDE_SPAN = 1e9


def opening(reading: Reading) -> Iterator[str]:
    problem, region = reading.problem, reading.problem.region
    tops, bottoms = problem.numerators, problem.denominators
    own = list(reading.own_variables)
    yield (
        f"Model       {counted(len(own), 'variable')} ({problem.integer[own].sum():,} integer), "
        f"{counted(len(reading.constraints), 'constraint')}, {counted(region.matrix.nnz, 'nonzero')}"
    )
    in_rows = len(np.unique(problem.row_weights.indices))
    in_objective = np.count_nonzero(problem.weights)
    total = counted(problem.ratio_count, "ratio")
    yield f"Recognised  {total}: {in_objective:,} in the objective, {in_rows:,} in constraints"
    groups = {
        "matrix": [region.matrix.data],
        "sides": [region.row_lower, region.row_upper],
        "bounds": [region.lower, region.upper],
        "costs": [problem.cost],
        "numerators": [tops.matrix.data, tops.constant],
        "denominators": [bottoms.matrix.data, bottoms.constant],
    }
    ranges = (f"{name} {span}" for name, parts in groups.items() if (span := _span(parts)))
    yield f"Ranges      {', '.join(ranges)}"


def _span(parts: list[Floats]) -> str:
    sizes = np.abs(np.concatenate(parts))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    least, most = sizes.min(initial=np.inf), sizes.max(initial=0.0)
    return f"[{least:.0e}, {most:.0e}]" if most else ""


def closing(statistics: Statistics) -> Iterator[str]:
    yield f"{'part':<38}{'calls':>8}{'seconds':>9}{'LPs':>8}{'MIPs':>6}{'points':>8}{'gain':>8}"
    for name, cost in statistics.parts.items():
        yield f"{name:<38}{cost.calls:8}{cost.seconds:9.2f}{cost.lps:8}{cost.mips:6}{cost.points:8}{cost.gain:8}"


def explanation(outcome: Outcome, reading: Reading | None) -> str:
    headline = f"{outcome.status.value.capitalize()}."
    if reading is None:
        return headline
    if reading.contradiction:
        return f"{headline} {reading.contradiction}"
    if outcome.disagreement:
        return f"{headline} {outcome.disagreement}"
    if outcome.status is Status.INFEASIBLE and outcome.excluded:
        return f"{headline} {exclusion(outcome.excluded)}"
    if outcome.status is Status.INFEASIBLE:
        return f"{headline} pyomo_lfp.find_conflict(model) names the constraints and bounds that cannot hold together."
    if outcome.status is Status.UNBOUNDED:
        return headline + _endless(outcome, reading)
    if outcome.is_only_approached:
        causes = "a variable grows without limit or a denominator tends to zero"
        if reading.tests:
            causes = f"the point nears a threshold at which an Expr_if would jump to a worse branch, or as {causes}"
        return (
            f"{headline} The best value is only approached, as {causes}. The point returned is within the gap of "
            f"it.{_running_away(outcome, reading)}"
        )
    if outcome.status is not Status.STALLED:
        return headline
    if math.isfinite(outcome.bounds.bound) and (cause := _running_away(outcome, reading)):
        return f"{headline} The best value found lies at infinity, and the bound reported is valid.{cause}"
    for definition in outcome.inexact_quadratics[:1]:
        term, place = show(definition.source.term), describe(definition.source.component)
        return f"{headline} The bound reported is valid, but {place} has the term {term}, and {WRONG_CURVATURE}."
    cures = list(_widest_component(reading))
    if names := _names(outcome.open_variables, reading):
        cures.append(f"give a finite bound to {names}")
    for occurrence in [o for o in reading.occurrences if o.ratio in outcome.unfloored_ratios][:_NAMES_SHOWN]:
        term, place = show(occurrence.terms[0].typed), describe(occurrence.component)
        cures.append(f"keep the denominator of {term} in {place} away from zero")
    if not cures and outcome.point is None:
        cures.append("ease the tightest constraints, which may leave less room than the LPs can resolve")
    advice = "; or ".join(cures) or "widen the gap, which may be finer than the LPs can resolve"
    return f"{headline} No more can be proved, and the bound reported is valid. To go further: {advice}."


def exclusion(point: ExcludedPoint) -> str:
    names = [f"{show(term)} in {describe(component)}" for component, term in point.ratios[:_RATIOS_SHOWN]]
    more = len(point.ratios) - len(names)
    subject = ", ".join(names) + (f" and {more} more" if more else "")
    cause = f"the ratios {subject} are" if len(point.ratios) > 1 else f"the ratio {subject} is"
    cure = "To leave out a ratio at 0/0, as for a plant that is idle, pass zero_over_zero='skipped'."
    if point.would_hold:
        cure = (
            "If a constraint should then hold, pass zero_over_zero='holds', or 'skipped' to leave out any such ratio."
        )
    return f"A point with the value {point.value:.10g} was excluded because {cause} 0/0 there. {cure}"


def _names(columns: Ints, reading: Reading) -> str:
    variables = [reading.own_variables[j] for j in columns.tolist() if j in reading.own_variables]
    names, more = [f"'{variable.name}'" for variable in variables[:_NAMES_SHOWN]], len(variables) - _NAMES_SHOWN
    return ", ".join(names) + (f" and {more} more variables" if more > 0 else "")


def _endless(outcome: Outcome, reading: Reading) -> str:
    for occurrence in (o for o in reading.occurrences if o.ratio in outcome.poles):
        term, place = show(occurrence.terms[0].typed), describe(occurrence.component)
        cause = f"the denominator of {term} in {place} tends to zero"
        return f" The objective improves without limit as {cause}. Keep that denominator away from zero."
    if outcome.runaway is None or not (names := _names(outcome.runaway[0], reading)):
        return ""
    return f" The objective improves without limit with {names}, which no bound or constraint stops. Is one missing?"


def _running_away(outcome: Outcome, reading: Reading) -> str:
    """A point can be far out within a generous bound, and no capacity is missing there."""
    unbounded = np.flatnonzero(np.isinf(reading.problem.region.upper - reading.problem.region.lower))
    if outcome.runaway is None:
        return ""
    if not (names := _names(outcome.runaway[0][np.isin(outcome.runaway[0], unbounded)], reading)):
        return ""
    first = {occurrence.ratio: occurrence for occurrence in reversed(reading.occurrences)}
    gainer = next((first[i] for i in outcome.runaway[1].tolist() if i in first), None)
    subject = f"{show(gainer.terms[0].typed)} in {describe(gainer.component)}" if gainer else "the objective"
    return f" The value of {subject} keeps improving with {names}, which can grow without limit. Is a capacity missing?"


def _widest_component(reading: Reading) -> Iterator[str]:
    """Advice on the component whose numbers lie furthest apart, if double precision cannot hold them together."""
    problem, region = reading.problem, reading.problem.region
    holders = {occurrence.ratio: occurrence.component for occurrence in reversed(reading.occurrences)}
    sides = np.where(np.isfinite(region.row_upper), region.row_upper, np.nan_to_num(region.row_lower, neginf=0.0))
    spans = []
    for matrix, constants, owners in (
        (region.matrix, sides, dict(enumerate(reading.constraints))),
        (problem.numerators.matrix, problem.numerators.constant, holders),
        (problem.denominators.matrix, problem.denominators.constant, holders),
    ):
        matrix = with_column(matrix, constants)
        least, most = (row_reduce(pick, matrix, np.abs(matrix.data), 1.0) for pick in (np.minimum, np.maximum))
        spans += [(most[k] / least[k], least[k], most[k], owner) for k, owner in owners.items()]
    if len(costs := np.abs(problem.cost[problem.cost != 0])) and reading.objective is not None:
        spans.append((costs.max() / costs.min(), costs.min(), costs.max(), reading.objective))
    span, smallest, largest, owner = max(spans, key=lambda entry: entry[0], default=(0.0, 0.0, 0.0, None))
    if span >= _WIDE_SPAN:
        yield f"narrow the range of the numbers in {describe(owner)}, which is {smallest:.3g} to {largest:.3g}"
