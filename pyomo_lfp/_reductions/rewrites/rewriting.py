"""The rewrites as one reduction: their order, and the way back to the model's own point."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._algebra import tolerances as tol
from ..._algebra.arrays import Floats, without_rows
from ..._algebra.echelon import value_at
from ..._problem.problem import Problem
from ..._runtime.clock import Clock
from .conditions import Conditions
from .crumbs import clear_idle_ratios
from .curves import Curves
from .disjuncts import Disjuncts
from .draft import Draft
from .extras import Definition, Extras, Kind, WrongCurvature
from .grades import Grades
from .idle_ratios import Idle, IdleRatios
from .idle_rows import IdleRows, bare_ratios
from .integer_products import rewrite_integer_products, whole_rows, write_out_tied_reals
from .jumps import Jumps
from .lapsing_rows import rewrite_lapsing_rows
from .locks import find_locks
from .maxima import rewrite_maxima
from .named_quadratics import find_names
from .naming_rows import NamingRows
from .nested_ratios import bound_names, rewrite_inner_ratios
from .ordered_sets import clear_crumbs, rewrite_ordered_sets
from .ranges import Ranges
from .ratio_products import rewrite_ratio_products
from .real_products import RealProducts, product_range


def _range_of_maximum(definition: Definition, lows: Sequence[float], highs: Sequence[float]) -> tuple[float, float]:
    return max(*lows, 0.0 if definition.is_absolute else -math.inf), max(highs)


class Rewriting:
    """`problem` has the original's columns, rows and ratios first. If it `is_optimistic`, it may be a relaxation."""

    def __init__(
        self, original: Problem, extras: Extras, allowances: Floats, clock: Clock, lapses: bool, is_optimistic: bool
    ) -> None:
        self._original, self._extras, self._clock = original, extras, clock
        self._draft = draft = Draft(replace(original, skips=False), extras, allowances, clock)
        self.lapsed = rewrite_lapsing_rows(draft, original.skips, clock) if lapses else {}
        """The rows that hold at 0/0, each with its ratio."""
        self._ranges = ranges = Ranges(draft, clock)
        conditions = Conditions(draft, ranges, clock)
        self._disjuncts, self._curves = Disjuncts(draft, ranges, conditions), Curves(draft, ranges, conditions)
        self._jumps = Jumps(draft, ranges)
        self._idle_ratios = IdleRatios(draft, ranges, conditions, self.lapsed, clock) if original.skips else None
        self._levels: dict[int, list[Definition]] = defaultdict(list)
        self._guarded_rows: set[int] = set()
        for definition in sorted(extras.definitions, key=lambda definition: definition.level):
            self._levels[definition.level].append(definition)
        quadratics = tuple(d.quadratic for definitions in self._levels.values() for d in definitions if d.quadratic)
        draft.problem = replace(draft.problem, quadratics=quadratics)
        bound_names(draft, ranges)
        write_out_tied_reals(draft, [d for d in extras.definitions if d.kind is Kind.PRODUCT])
        for definitions in self._levels.values():
            self._bound(definitions)
        self._idle = self._leave_out_idle_ratios()
        self.counts = {"rows that lapse at 0/0": len(self.lapsed), "ratios that may be skipped": len(self._idle)}
        """How many of each kind of term were rewritten."""
        self._disjuncts.guard_denominators(draft.extras.conditions.keys() - extras.constants.keys())
        self._naming = NamingRows(draft, ranges, find_names(original, extras, clock), is_optimistic, clock)
        self._rewrite(is_optimistic)
        self.problem, self.ratio_sources = draft.problem, draft.ratio_sources
        self.allowances = np.array(draft.allowances)

    def _leave_out_idle_ratios(self) -> dict[int, Idle]:
        if not self._idle_ratios:
            return {}
        self._idle_ratios.rewrite()
        rows = IdleRows(self._draft, self._ranges, self._idle_ratios)
        self.lapsed = self.lapsed | rows.rewrite(self.lapsed)
        return self._idle_ratios.idle

    def _bound(self, definitions: list[Definition]) -> None:
        """Gives the columns of one level their ranges. A product of whole numbers is marked as one."""
        draft, rows = self._draft, [row for definition in definitions for row in definition.arguments]
        self._clock.check()
        if self._idle_ratios:
            self._idle_ratios.rewrite(set(rows))
            IdleRows(draft, self._ranges, self._idle_ratios).leave_out_of_functions(definitions)
        self._disjuncts.guard_denominators(set(rows) - self._guarded_rows)
        self._guarded_rows.update(rows)
        ends, bounds = dict(zip(rows, zip(*(e.tolist() for e in self._ranges.of([*map(draft.argument, rows)]))))), []
        matrix, integer = draft.problem.region.matrix, draft.problem.integer.copy()
        is_whole = whole_rows(draft) & (np.add.reduceat(np.append(matrix.data % 1, 0.0), matrix.indptr[:-1]) == 0)
        for definition in definitions:
            if definition.quadratic:
                bounds.append(definition.quadratic.range_over(self._ranges.lower, self._ranges.upper))
                continue
            lows, highs = zip(*(ends[row] for row in definition.arguments))
            if definition.jump:
                bounds.append((0.0, 1.0))
            elif definition.kind is Kind.CURVE:
                bounds.append(self._curves.range_of(definition, lows[0], highs[0]))
            elif definition.kind is Kind.MAXIMUM:
                bounds.append(_range_of_maximum(definition, lows, highs))
            elif definition.kind is Kind.INNER_RATIOS:
                bounds.append(self._closed(definition, lows[0], highs[0]))
            else:
                bounds.append(product_range(*zip(lows, highs)))
                integer[definition.column] = all(
                    is_whole[r] and draft.argument(r).constant % 1 == 0 for r in definition.arguments
                )
        draft.problem = replace(draft.problem, integer=integer)
        self._ranges.bound([definition.column for definition in definitions], *np.array(bounds).T)
        self._bound_when_off([d for d, ends in zip(definitions, bounds) if not math.isfinite(ends[1] - ends[0])])

    def _bound_when_off(self, definitions: list[Definition]) -> None:
        """A maximum of ratios may have no limit while its Disjunct is on, but a big M needs one only when it is off."""
        conditions = self._draft.extras.conditions
        for definition in (d for d in definitions if d.kind is Kind.MAXIMUM and d.arguments[0] in conditions):
            self._clock.check()
            lows, highs = self._ranges.when_off().of([*map(self._draft.argument, definition.arguments)])
            self._ranges.rest_within(definition.column, *_range_of_maximum(definition, lows.tolist(), highs.tolist()))

    def _closed(self, definition: Definition, low: float, high: float) -> tuple[float, float]:
        """A range for an inner sum of ratios, by LPs where the cheap one is open."""
        if math.isfinite(high - low):
            return low, high
        argument = self._draft.argument(definition.arguments[0])
        below, high = self._ranges.highs([argument * -1.0, argument], [definition.source] * 2, must_be_finite=False)
        return -below, high

    def _rewrite(self, is_optimistic: bool) -> None:
        draft, ranges, definitions = self._draft, self._ranges, self._draft.extras.definitions
        maxima, products, curves, inner, multiplied, quadratics, jumps = (
            [d for d in definitions if d.kind is kind] for kind in Kind
        )
        is_whole = whole_rows(draft)
        with_integers = {d.column for d in products if is_whole[list(d.arguments)].any()}
        locks = find_locks(draft, ranges, is_optimistic) if len(with_integers) < len(definitions) else None
        up_locked = [d for d in quadratics if locks and locks.up[d.column] and not locks.down[d.column]]
        if up_locked and is_optimistic:
            raise WrongCurvature(up_locked)
        # A search could only approach such a norm from its convex side, whereas the root of its name is a plain curve.
        named = [d for d in quadratics if d.was_named and locks and locks.up[d.column]]
        if named and not is_optimistic:
            raise WrongCurvature(named)
        grades = Grades(draft, ranges, [d for d in products if d.column not in with_integers], self._clock)
        grades.narrow()
        as_ratios = rewrite_ratio_products(draft, ranges, products)
        draft.commit()
        self._jumps.rewrite(jumps, is_optimistic)
        is_pushed_up = locks and any(locks.up[d.column] for d in quadratics)
        self.is_exact = self._naming.is_exact and self._jumps.is_exact and not is_pushed_up
        """Whether no row gains from a quadratic's column lying above its value, or from a jump's threshold."""
        draft.commit()
        region = draft.problem.region
        is_used = region.has_side @ abs(region.matrix) > 0
        gone = {definition.column for definition in as_ratios if not is_used[definition.column]}
        products = [definition for definition in products if definition.column not in gone]
        whole = [definition for definition in products if definition.column in with_integers]
        real = [definition for definition in products if definition.column not in with_integers]
        real_products = RealProducts(draft, ranges, self._original, self._clock)
        self._clock.check()
        rewrite_integer_products(draft, ranges, whole)
        rewrite_ordered_sets(draft, ranges)
        if locks:
            rewrite_maxima(draft, ranges, maxima, locks)
            rewrite_inner_ratios(draft, inner, locks)
            real_products.rewrite(real + multiplied, locks, {} if as_ratios else grades.named)
            if self._idle_ratios:
                self._idle_ratios.release(real_products.guards)
        self._grades = real_products.restored
        self._clock.check()
        self._disjuncts.rewrite_rows()
        self._clock.check()
        if locks and curves:
            self._curves.rewrite(curves, locks)
        self._empty_free_rows([*sorted(gone), *self._naming.unused])
        if (problem := draft.problem).has_shapes:
            units = np.where(problem.defined_columns >= 0, tol.NO_PROMISE, problem.row_units)
            draft.problem = replace(problem, row_units=units)
        self.keeps_rows = not (gone or self.lapsed or real_products.balance_count or self._extras.uses_equations)
        """Whether each of the model's rows still stands as typed, so that its multiplier is the model's."""
        self.counts |= {
            "abs, min and max": len(maxima),
            "ratios typed as products": len(gone),
            "products with integers": len(whole),
            "special ordered sets": len(self._extras.ordered_sets),
            "rows of Disjuncts": len(self._extras.conditions.keys() - self._extras.constants.keys()),
            "jumps": len(jumps),
            "curves": len(curves),
            "convex quadratics and norms": len(quadratics),
            "ratios inside ratios": len(inner),
            "products of ratios": len(multiplied),
            "other products": len(real),
            "rows multiplied by a factor": real_products.balance_count,
        }

    def _empty_free_rows(self, unused: list[int]) -> None:
        problem, region = self._draft.problem, self._draft.problem.region
        has_side = 1.0 * region.has_side
        lower, upper = region.lower.copy(), region.upper.copy()
        lower[unused] = upper[unused] = 0.0
        problem = replace(problem, row_weights=without_rows(problem.row_weights, has_side))
        self._draft.problem = problem.with_region(
            matrix=without_rows(region.matrix, has_side), lower=lower, upper=upper
        )

    def project(self, x: Floats) -> Floats:
        """A point of the original problem as a start. It is feasible only if the rewrites needed no new column."""
        x = np.append(x, np.zeros(self.problem.variable_count - len(x)))
        x[: self._original.variable_count] = self.restore(x, is_found=False)
        return x

    def _nudge_into_domain(self, definition: Definition, x: Floats) -> None:
        """A root's argument that rounding leaves just below zero would make the model fail to evaluate."""
        assert definition.shape is not None
        region, (row,) = self._original.region, definition.arguments
        span, constant = slice(*region.matrix.indptr[row : row + 2]), self._extras.constants[row]
        columns, entries = region.matrix.indices[span], region.matrix.data[span]
        level, margin = (
            entries @ x[columns] + constant,
            tol.CANCELLED * (np.abs(entries * x[columns]).sum() + abs(constant)),
        )
        if -tol.ROW_PROMISE < level < (margin if definition.shape.exponent >= 0.5 else 0.0):
            moved = x[columns] + (margin - level) / entries
            can_move = (
                ~self._original.integer[columns] & (moved >= region.lower[columns]) & (moved <= region.upper[columns])
            )
            for k in np.flatnonzero(can_move)[:1]:
                x[columns[k]] = moved[k]

    def restore(self, x: Floats, is_found: bool = True) -> Floats:
        """With each column that stands for a function at that function's own value. NaN where it has none."""
        idle = [i for i, how in self._idle.items() if is_found and value_at(how.flag, x) > 0.5]
        original, x = self._original, x[: self._original.variable_count].copy()
        for definition in self._extras.definitions:
            is_root = definition.shape and definition.shape.exponent % 1 and definition.level == 1
            if is_root and not np.diff(original.row_weights.indptr[definition.arguments[0] :][:2]):
                self._nudge_into_domain(definition, x)
        clear_crumbs(original, self._extras, x)
        if original.skips and is_found:
            # The ratio of a row that was multiplied out may have no binary to say that it is idle.
            is_empty = original.vanishing_denominators(x)
            empty = {i for i in self.lapsed.values() if is_empty[i] and i not in self._idle}
            clear_idle_ratios(original, self._extras, [*idle, *sorted(empty)], x)
        self._evaluate_functions(x)
        for column, _, y, z in self._grades:
            if bottom := value_at(z, x):
                x[column] = np.clip(
                    value_at(y, x) / bottom, original.region.lower[column], original.region.upper[column]
                )
        if self._naming.restored or self._grades:
            for name in self._naming.restored:
                value = name.entries @ x[name.others] + name.constant
                x[name.column] = np.clip(value, original.region.lower[name.column], original.region.upper[name.column])
            self._evaluate_functions(x)
        # A crumb that is left would give an idle plant a value which the search never counted.
        return x if not idle or original.skipped(x)[idle].all() else np.full(len(x), np.nan)

    def _evaluate_functions(self, x: Floats) -> None:
        for definitions in self._levels.values():
            with np.errstate(all="ignore"):
                levels = self._original.activities(x).tolist()
            for definition in definitions:
                values = [levels[row] + self._extras.constants[row] for row in definition.arguments]
                if definition.shape:
                    is_left_out = not self._candidates(definition, values, x)
                    x[definition.column] = 0.0 if is_left_out else definition.shape.signed_value(values[0])
                elif definition.quadratic:
                    x[definition.column] = definition.quadratic.value(x)
                elif definition.jump:
                    self._jumps.choose_side(definition, values[0], x)
                elif definition.kind is Kind.MAXIMUM:
                    x[definition.column] = np.max(self._candidates(definition, values, x) or 0.0)
                else:
                    # A branch that is not taken needs no value.
                    is_off = 0 in values and definition.arguments[0] in self._extras.conditions
                    x[definition.column] = 0.0 if is_off else math.prod(values)

    def _candidates(self, function: Definition, values: list[float], x: Floats) -> list[float]:
        if not function.leaves_out:
            return values
        bare, is_skipped = bare_ratios(self._original, self._extras, function), self._original.skipped(x)
        pairs = zip(function.arguments, values)
        return [value for row, value in pairs if not (row in bare and is_skipped[bare[row][0]])]
