"""Pictures of a solve. Each function draws on the Axes given, or on a new one, and returns it.

They need matplotlib, which the extra `plots` installs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as core
from pyomo.core.expr.numeric_expr import DivisionExpression

from ._answers.front import FrontPoint
from ._reading.components import the_objective
from ._reading.errors import show
from ._reading.ratios import ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_boxes", "plot_front", "plot_progress", "plot_shares"]

_LONGEST_LABEL = 44
_MOST_BARS = 20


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
    """The points that `pyomo_lfp.pareto_front` returned. The steps between them enclose what they dominate."""
    if not len(front):
        raise ValueError("This front has no points: the model is infeasible, or the time ran out before the first.")
    ax, (first, second) = _axes(ax), np.array([point.values for point in front]).T
    (line,) = ax.plot(first, second, "o", label="efficient point")
    ax.step(
        first, second, where="post", color=line.get_color(), alpha=0.35, linewidth=1, label="all beyond is dominated"
    )
    ax.set_xlabel(front[0]._names[0], parse_math=False)
    ax.set_ylabel(front[0]._names[1], parse_math=False)
    ax.legend()
    return ax


def plot_shares(model: Any, ax: Axes | None = None) -> Axes:
    """What each ratio of the objective, and its linear part, contributes at the variables' current values."""
    objective = the_objective(model)
    own = [(number, ratio) for number, ratio in enumerate(ratios(model)) if ratio.component is objective]
    if not own:
        raise ValueError(f"Model '{model.name}' has no active objective with a ratio in it.")
    if any(ratio.value is None for _, ratio in own):
        raise ValueError(f"The ratios of '{objective.name}' have no values yet. Solve the model first.")
    bars = [(f"{number}: {_label(ratio.terms[0])}", ratio.value or 0.0) for number, ratio in own]
    total = core.value(objective)
    linear = total - sum(value for _, value in bars)
    if len(bars) > _MOST_BARS:
        bars.sort(key=lambda bar: -abs(bar[1]))
        bars[_MOST_BARS:] = [(f"{len(bars) - _MOST_BARS} more ratios", sum(value for _, value in bars[_MOST_BARS:]))]
    size = sum(abs(value) for _, value in bars)
    if abs(linear) > 1e-9 * size:
        bars.append(("linear part", linear))
    labels, values = zip(*bars)
    ax = _axes(ax)
    drawn = ax.barh(range(len(bars)), values)
    ax.set_yticks(range(len(bars)), labels, parse_math=False)
    if abs(total) > 1e-9 * size:
        ax.bar_label(drawn, [f"{value / total:.0%}" for value in values], padding=3)
    ax.set_xlabel(f"contribution to {objective.name} = {total:.6g}", parse_math=False)
    ax.margins(x=0.2)
    ax.invert_yaxis()
    return ax


def _label(term: Any) -> str:
    """Named Expressions go by their names, and both parts of a long quotient stay in view."""
    parts = term.args if isinstance(term, DivisionExpression) else [term]
    room, texts = _LONGEST_LABEL // len(parts), []
    for part in parts:
        text = part.name if hasattr(part, "ctype") else show(part)
        text = text if len(text) <= room else f"{text[: room - 1]}…"
        texts.append(f"({text})" if " " in text and len(parts) > 1 else text)
    return " / ".join(texts)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it with: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]
