"""Pictures of a solve. Each function draws on the Axes given, or on a new one, and returns it.

They need matplotlib, which the extra `plots` installs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._answers.front import FrontPoint
from ._answers.report import Row, objective_value, rows_of
from ._reading.components import the_objective
from ._reading.errors import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_boxes", "plot_front", "plot_progress", "plot_shares"]

_LONGEST_LABEL = 44
_MOST_BARS, _MOST_IDLE = 20, 3


def plot_progress(results: Any, ax: Axes | None = None) -> Axes:
    """The incumbent and the bound over time."""
    ax, history = _axes(ax), results.history
    times = [progress.time for progress in history]
    for name in "incumbent", "bound":
        values = np.array([getattr(progress, name) for progress in history], dtype=float)
        ax.step(times, np.where(np.isfinite(values), values, np.nan), where="post", marker=".", label=name)
    ax.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    ax.legend()
    return ax


def plot_boxes(results: Any, first: int = 0, second: int = 1, ax: Axes | None = None) -> Axes:
    """The ranges of two ratios' denominators in the regions explored, later ones darker.

    Ratios are numbered as `pyomo_lfp.ratios` lists them.
    """
    boxes = results.history._boxes
    if not len(boxes):
        raise ValueError("This solve explored no boxes: it needed no tree.")
    for index in first, second:
        if not 0 <= index < boxes.shape[2]:
            raise ValueError(f"There is no ratio {index}: the model has {boxes.shape[2]}, numbered from 0.")
    ends = boxes[:, :, [first, second]]
    ends = ends[np.isfinite(ends).all(axis=(1, 2))]
    ax = _axes(ax)
    from matplotlib.collections import PolyCollection

    corners = np.stack([ends[:, [0, 1, 1, 0], 0], ends[:, [0, 0, 1, 1], 1]], axis=2)
    order = np.arange(1, len(corners) + 1)
    drawn = PolyCollection(list(corners), array=order, cmap="YlGnBu", edgecolors="0.25", linewidths=0.6, alpha=0.7)
    ax.add_collection(drawn)
    ax.autoscale_view()
    ax.figure.colorbar(drawn, ax=ax, label="order of exploration")
    name = "normalised denominator" if results.history._boxes_are_relative else "denominator"
    ax.set(xlabel=f"{name} of ratio {first}", ylabel=f"{name} of ratio {second}")
    return ax


def plot_front(front: Sequence[FrontPoint], ax: Axes | None = None) -> Axes:
    """The points that `pyomo_lfp.pareto_front` returned. The steps between them enclose what they dominate.

    A point that is not proved efficient is hollow.
    """
    if not len(front):
        raise ValueError("This front has no points: the model is infeasible, or the time ran out before the first.")
    ax, values = _axes(ax), np.array([point.values for point in front])
    is_proved = np.array([point.is_proved for point in front])
    (line,) = ax.plot(*values[is_proved].T, "o", label="efficient point" if is_proved.any() else None)
    if not is_proved.all():
        gap = max(point.gap for point in front)
        label = "best found, not proved" + (f" (gap up to {100 * gap:.2g}%)" if gap < 1 else "")
        ax.plot(*values[~is_proved].T, "o", color=line.get_color(), markerfacecolor="none", label=label)
    ax.step(*values.T, where="post", color=line.get_color(), alpha=0.35, linewidth=1, label="all beyond is dominated")
    ax.set_xlabel(front[0]._names[0], parse_math=False)
    ax.set_ylabel(front[0]._names[1], parse_math=False)
    ax.legend()
    return ax


def plot_shares(model: Any, ax: Axes | None = None) -> Axes:
    """What each ratio contributes to the objective, at the variables' current values and by the names of `report`.

    Where the objective is no sum of ratios, as in a worst-of model, it shows each ratio's value, and marks those that
    bind. Of many ratios it shows the largest, and then the mean and the range of the others.
    """
    objective, rows = the_objective(model), rows_of(model)
    if not rows:
        raise ValueError(f"Model '{model.name}' has no ratio in an active objective or constraint.")
    total = math.nan if objective is None else objective_value(objective)
    own = [row for row in rows if row.is_in_objective]
    if not own and len({row.owner for row in rows if row.holds_objective}) == 1:
        own = [row for row in rows if row.adds_to_objective]
    if own and all(row.contribution is not None and not row.is_in_extreme for row in own):
        return _plot_contributions(own, objective.name, total, _axes(ax))
    shown = own or [row for row in rows if row.holds_objective] or rows
    return _plot_values(shown, getattr(objective, "name", ""), total, _axes(ax))


class _Bar(NamedTuple):
    label: str
    values: list[float]
    """A bar that stands for several ratios is as long as their mean."""
    binds: bool = False


def _plot_contributions(rows: list[Row], name: str, total: float, ax: Axes) -> Axes:
    bars = [_Bar(row.name, [row.contribution or 0.0]) for row in rows if not row.is_idle]
    size, rest = sum(abs(bar.values[0]) for bar in bars), total - sum(bar.values[0] for bar in bars)
    if len(bars) > _MOST_BARS:
        bars = _gathered(sorted(bars, key=lambda bar: -abs(bar.values[0])))
    if abs(rest) > 1e-9 * size:
        bars.append(_Bar("other terms", [rest]))
    # Where the terms mostly cancel, or the total is negative, shares of it would only puzzle.
    is_share = total > (size + abs(rest)) / 2
    amounts = [f"{sum(bar.values) / total:.1%}" if is_share else f"{sum(bar.values):.4g}" for bar in bars]
    notes = [amount + " in all" * (len(bar.values) > 1) for amount, bar in zip(amounts, bars)]
    ax.set_xlabel(f"contribution to {name} = {total:.6g}", parse_math=False)
    return _draw(bars, notes, rows, ax)


def _plot_values(rows: list[Row], name: str, total: float, ax: Axes) -> Axes:
    bars = [_Bar(row.name, [row.value], bool(row.binds)) for row in rows if row.value is not None]
    binding, others = ([bar.values[0] for bar in bars if bar.binds is binds] for binds in (True, False))
    # The worst come first, whether they are the largest or the smallest.
    way = 1 if binding and others and np.mean(binding) < np.mean(others) else -1
    bars = _gathered(sorted(bars, key=lambda bar: (not bar.binds, way * bar.values[0])))
    objective = f"; {name} = {total:.6g}" if math.isfinite(total) else ""
    ax.set_xlabel(f"value of the ratio{objective}", parse_math=False)
    return _draw(bars, [f"{np.mean(bar.values):.4g}" + ", binds" * bar.binds for bar in bars], rows, ax)


def _gathered(bars: list[_Bar]) -> list[_Bar]:
    if len(bars) <= _MOST_BARS:
        return bars
    shown, rest = bars[: _MOST_BARS - 2], bars[_MOST_BARS - 2 :]
    for binds in True, False:
        if len(group := [bar for bar in rest if bar.binds is binds]) > 1:
            group = [_Bar(f"{len(group)} more, mean and range", [bar.values[0] for bar in group], binds)]
        shown += group
    return shown


def _draw(bars: list[_Bar], notes: list[str], rows: list[Row], ax: Axes) -> Axes:
    barless: list[tuple[str, str]] = []
    for state, is_idle in ("idle", True), ("undefined", False):
        names = [row.name for row in rows if row.value is None and row.is_idle is is_idle]
        barless += [(name, state) for name in (names if len(names) <= _MOST_IDLE else [f"{len(names)} ratios"])]
    labels = [shortened(label, _LONGEST_LABEL) for label in [bar.label for bar in bars] + [name for name, _ in barless]]
    size = "small" if len(labels) > _MOST_BARS / 2 else None
    for place, (bar, note) in enumerate(zip(bars, notes)):
        mean, low, high = np.mean(bar.values), min(bar.values), max(bar.values)
        ax.barh(place, mean, color="C1" if bar.binds else "C0", alpha=1.0 if len(bar.values) == 1 else 0.5)
        if low < high:
            ax.hlines(place, low, high, color="0.2", linewidth=1)
        _note(note, max(high, 0.0), place, size, ax)
    for place, (_, state) in enumerate(barless, len(bars)):
        _note(state, 0.0, place, size, ax)
    ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=size)
    ax.margins(x=0.25)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    return ax


def _note(text: str, x: float, y: float, size: str | None, ax: Axes) -> None:
    ax.annotate(text, (x, y), (3, 0), textcoords="offset points", va="center", fontsize=size, annotation_clip=False)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]
