"""Opens the pickles of release 0.1.0, in which an `lfp.relax` block held private objects.

Such a pickle still finds every class that it names, if only as a stand-in, and the block's data are made plain when
they are first used.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

import numpy as np

_CLASSES = {
    "_lp.matrix": "DenseMatrix SparseMatrix",
    "_lp.program": "Layout Program",
    "_methods": "",
    "_methods.auto": "",
    "_methods.auto.cell": "Cell",
    "_methods.auto.curve": "Curve",
    "_methods.auto.envelope": "Envelope",
    "_methods.ding": "DingRelaxation",
    "_methods.huang": "HuangRelaxation",
    "_methods.jiao": "JiaoRelaxation",
    "_methods.liu": "LiuRelaxation",
    "_plugin.progress": "History Progress",
    "_presolve": "",
    "_presolve.domain": "Domain",
    "_problem": "Affine Polyhedron Problem",
    "_reading.ratios": "Ratio",
    "_transforms.relax": "_AutoRelaxation",
}


class _StandIn:
    """Takes the attributes of a stored object, or as `fields` those of a named tuple."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> _StandIn:
        self = super().__new__(cls)
        self.fields = fields
        return self


def install_stand_ins() -> None:
    for path, names in _CLASSES.items():
        path = f"pyomo_lfp.{path}"
        try:
            module = importlib.import_module(path)
        except ModuleNotFoundError:
            module = sys.modules[path] = ModuleType(path)
            module.__path__ = []
        for name in names.split():
            if not hasattr(module, name):
                setattr(module, name, type(name, (_StandIn,), {"__module__": path}))


def migrate_relaxation(block: Any, data: dict[str, Any]) -> None:
    if "relaxation" not in data:
        return
    relaxation = data.pop("relaxation")
    method, held = type(relaxation).__name__.strip("_").removesuffix("Relaxation").lower(), vars(relaxation)
    constants = {name.strip("_"): held[name] for name in ("_d", "_f", "y_high", "shifts") if name in held}
    if method == "auto":
        envelope = held["_envelope"]
        constants["two_sided"] = np.array(envelope._two_sided, dtype=float)
        constants["curves"] = np.full((len(envelope.cells), 2), np.nan)
        for i, curve in envelope.curves.items():
            constants["curves"][i] = curve.fields[:2]
    for label in block.cut:
        if label[0] == "simplex":  # Ding's block held its box in a simplex, which cut nothing off
            block.cut_lower[label], block.cut_upper[label] = -np.inf, np.inf
    data.update(method=method, root=held["root"], constants=constants)
