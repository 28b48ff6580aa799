"""The options, and the several ways in which Pyomo users give them."""

from __future__ import annotations

import difflib
import math
import os
import re
import shlex
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.config import DEVELOPER_OPTION, Bool, ConfigValue, In, IsInstance
from pyomo.contrib.solver.common.config import BranchAndBoundConfig

from .._default.table import SWITCHABLE
from .._lp.appsi_engine import AppsiEngine
from .._lp.highspy_engine import HighspyEngine
from .._lp.mip_engines import PACKAGES, engine_named
from .._lp.oracle import Vertex
from .._published import NAMES
from .._runtime.clock import MipSolver
from .._search.settings import Settings, Switches
from .progress import logger

_OTHER_NAMES = {  # of HiGHS, Gurobi, CBC, GLPK and CPLEX
    "time_limit": "timelimit TimeLimit seconds sec tmlim",
    "rel_gap": "mipgap MIPGap mip_rel_gap ratioGap ratio mip_tolerances_mipgap",
    "abs_gap": "mip_abs_gap MIPGapAbs allowableGap allow absmipgap mip_tolerances_absmipgap",
}
_ALIASES = {alias.lower(): name for name, aliases in _OTHER_NAMES.items() for alias in aliases.split()}
_MEGABYTE = 1e6
FORCE = "_force"
"""A private option for the cross-check: parts to run wherever they can."""
DEBUG_SOLUTION = "_debug_solution"
"""A private option for the cross-check: a `KnownSolution` that every step must keep."""
_SCALES_GAP = "_scales_abs_gap"


class KnownSolution(NamedTuple):
    """A feasible point of the model, with its objective value."""

    values: Mapping[Any, float]
    """By variable, as in a `ComponentMap`."""
    value: float
    holds_cutoff: bool = False
    """Whether the cutoff stays above this value, so that even a good incumbent excuses no step."""


def _amount(value: Any) -> float:
    if isinstance(value, bool) or not float(value) >= 0:
        raise ValueError("expected a number that is zero or more")
    return float(value)


def _tolerance(value: Any) -> float:
    if math.isinf(_amount(value)):
        raise ValueError("expected a finite number")
    return float(value)


def _count(value: Any) -> int:
    if not _amount(value).is_integer():
        raise ValueError("expected a whole number")
    return int(float(value))


def _names(value: Any) -> tuple[str, ...]:
    """From a collection, or from text with commas. An underscore stands for a space, as on a command line."""
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise ValueError("expected names of parts, as a list or as text with commas")
    return tuple(name.replace("_", " ").strip() for name in names if name.strip())


def _mip_solver(value: Any) -> str:
    if not isinstance(value, str) or value.lower() not in PACKAGES:
        raise ValueError(f"expected one of {', '.join(map(repr, PACKAGES))}")
    return value.lower()


def _parameters(value: Any) -> dict[str, Any]:
    """From a mapping, or from text such as "MIPFocus=2 Cuts=1", as on a command line."""
    if isinstance(value, str):
        return {name: _as_typed(text) for name, text in as_mapping(value.replace(",", " ")).items()}
    if not hasattr(value, "items"):
        raise ValueError("expected a dict of the MIP solver's parameters")
    parameters = {name: item.item() if isinstance(item, np.generic) else item for name, item in value.items()}
    if not all(isinstance(name, str) and isinstance(item, str | int | float) for name, item in parameters.items()):
        raise ValueError("expected names of parameters, each with a number, a truth value or text")
    return parameters


def _as_typed(text: str) -> Any:
    for kind in int, float:
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _function(value: Any) -> Any:
    if not callable(value):
        raise ValueError("expected a function of one argument")
    return value


OPTIONS: dict[str, tuple[Any, Any, str]] = {
    "method": ("auto", In(NAMES), "`auto`, or a published method: `huang`, `liu`, `ding` or `jiao`"),
    "abs_gap": (
        1e-6,
        _tolerance,
        "Stop when the best value and the bound are this close. If unset, it shrinks with a tiny objective",
    ),
    "rel_gap": (1e-6, _tolerance, "Stop when they are this close, as a share of the best value"),
    "time_limit": (None, _amount, "Seconds for the whole call"),
    "node_limit": (None, _count, "The most nodes to bound"),
    "memory_limit": (2000.0, _amount, "Megabytes for the open nodes of the tree"),
    "warmstart": (
        False,
        Bool,
        "Start from the variables' current values, and from the bases of this solver's last solve",
    ),
    "threads": (None, _count, "Cores to search on; one if unset. With `executor`, the tasks to keep running"),
    "executor": (None, IsInstance(Executor), "A `concurrent.futures.Executor` that searches subtrees"),
    "lp_solver": (
        None,
        In(("appsi_highs", "highspy")),
        "`appsi_highs` or `highspy`. If unset, `appsi_highs` for a published method on one core, else `highspy`",
    ),
    "mip_solver": ("highs", _mip_solver, "`highs`, `gurobi` or `scip`, for every MIP. LPs always go to HiGHS"),
    "mip_options": (None, _parameters, "That solver's own parameters, as a dict"),
    "zero_over_zero": (
        "excluded",
        In(("excluded", "holds", "skipped")),
        "At 0/0, `holds` lets a constraint on a single ratio hold, and `skipped` leaves out any ratio",
    ),
    "disable": (None, _names, "Parts to switch off, by the names in the log's closing table"),
    "logfile": (None, os.fspath, "A file to write the log to"),
    "callback": (None, _function, "Called with each `Progress`. Returning `True` stops the search"),
}


class LfpConfig(BranchAndBoundConfig):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, (default, domain, description) in OPTIONS.items():
            if name in self:
                del self[name]
            self.declare(name, ConfigValue(default, domain, description))
        self.declare(FORCE, ConfigValue(None, _names, visibility=DEVELOPER_OPTION))
        self.declare(DEBUG_SOLUTION, ConfigValue(None, visibility=DEVELOPER_OPTION))
        self.declare(_SCALES_GAP, ConfigValue(True, Bool, visibility=DEVELOPER_OPTION))


def as_mapping(options: Any) -> Mapping[str, Any]:
    """Options come as a mapping, a ConfigDict, or text such as "abs_gap=1e-3 method=huang"."""
    if options is None:
        return {}
    if not isinstance(options, str):
        return dict(options.items())
    lexer = shlex.shlex(options, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""  # a backslash is part of a path
    words = list(lexer)
    if not all("=" in word for word in words):
        raise ValueError(f"Options given as text must read 'name=value name=value', not {options!r}.")
    return dict(word.split("=", 1) for word in words)


def resolve(stored: LfpConfig, keywords: Mapping[str, Any]) -> LfpConfig:
    """A copy for one solve. Keywords outrank `options=`, which outranks what is stored on the solver."""
    config, keywords = stored(preserve_implicit=True), dict(keywords)
    config[_SCALES_GAP] &= not stored.get("abs_gap")._userSet
    layers = stored.solver_options, keywords.pop("solver_options", None), keywords.pop("options", None), keywords
    for layer in layers:
        for given, value in as_mapping(layer).items():
            name = _ALIASES.get(re.sub("[ .]", "_", str(given).lower()), given)
            if name not in config:
                raise ValueError(_unknown(given, config))
            if value is not None:
                config[_SCALES_GAP] &= name != "abs_gap"
                try:
                    config[name] = bool(value) if name == "tee" and isinstance(value, Integral) else value
                except ValueError as error:
                    reason = str(error).splitlines()[-1].strip().removeprefix("Error: ")
                    raise ValueError(f"Option '{given}' cannot be {value!r}: {reason}.") from None
    if config.executor is not None and config.lp_solver == "appsi_highs":
        raise ValueError("Option 'executor' needs lp_solver='highspy': APPSI is not safe on parallel workers.")
    return config


def _unknown(name: str, config: LfpConfig) -> str:
    known = sorted(set(config) - {FORCE, DEBUG_SOLUTION, _SCALES_GAP})
    lowered = _ALIASES | {option.lower(): option for option in known}
    guess = "".join(
        f" Did you mean '{lowered[close]}'?" for close in difflib.get_close_matches(str(name).lower(), lowered, 1, 0.5)
    )
    return f"Unknown option '{name}'.{guess} The options are: {', '.join(known)}."


def mip_solver_from(config: LfpConfig) -> MipSolver:
    """Raises at once if the solver is not installed, or does not take its parameters."""
    options = config.mip_options or {}
    engine_named(config.mip_solver).check(options)
    return MipSolver(config.mip_solver, tuple(options.items()))


def settings_from(config: LfpConfig, vertices: list[Vertex]) -> Settings:
    is_parallel = config.executor is not None or (config.threads or 1) > 1
    uses_appsi = config.lp_solver == "appsi_highs" or not (config.lp_solver or config.method == "auto" or is_parallel)
    return Settings(
        method=config.method,
        engine=AppsiEngine if uses_appsi else HighspyEngine,
        abs_gap=config.abs_gap or 0.0,
        scales_abs_gap=config[_SCALES_GAP],
        rel_gap=config.rel_gap or 0.0,
        memory_limit=math.inf if config.memory_limit is None else config.memory_limit * _MEGABYTE,
        threads=1 if uses_appsi else config.threads,
        executor=config.executor,
        switches=Switches(_known_parts(config.disable), _known_parts(config[FORCE])),
        lapses=config.zero_over_zero != "excluded",
        skips=config.zero_over_zero == "skipped",
        vertices=vertices,
    )


def _known_parts(names: Collection[str] | None) -> frozenset[str]:
    """An unknown name only warns, so that a part can go without breaking anyone's program."""
    known = {name.lower(): name for name in SWITCHABLE}
    for name in names or ():
        if name.lower() not in known:
            message = "Option 'disable' names %r, which is no part that can be switched off. The parts are: %s."
            logger.warning(message, name, ", ".join(SWITCHABLE))
    return frozenset(known[name.lower()] for name in names or () if name.lower() in known)
