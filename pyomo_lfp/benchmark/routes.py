"""The options that send small models down the routes that only large or hard ones take, so they can be checked."""

from __future__ import annotations

from typing import Any

from .._parts.blocks.search import BranchAndPrice
from .._parts.branching.count import CountBranching
from .._parts.components.search import IndependentParts
from .._parts.heuristics.exchange import Exchange
from .._parts.output_space.search import OutputSpace
from .._parts.propagators.enumeration import Enumeration
from .._parts.quadratic_bound.relaxator import QuadraticBound
from .._parts.reciprocals.relaxator import Reciprocals
from .._parts.relaxators.piecewise_mip import PiecewiseMip
from .._parts.relaxators.single_ratio import STORED_BASES, SingleRatio
from .._parts.shares.search import SaturatingShares
from .._parts.variable_space.search import VariableSpace
from .._plugin.options import FORCE
from .._search.settings import WORKERS

Route = dict[str, Any]

QUADRATIC_BOUND: Route = {FORCE: [QuadraticBound.name]}
PIECEWISE_MIP: Route = {FORCE: [PiecewiseMip.name], "disable": [Enumeration.name]}
VARIABLE_SPACE: Route = {FORCE: [VariableSpace.name]}
RECIPROCALS: Route = {FORCE: [Reciprocals.name], "disable": [SaturatingShares.name, SingleRatio.name, Exchange.name]}
COUNTS: Route = {FORCE: [CountBranching.name], "disable": [Reciprocals.name, Enumeration.name, SaturatingShares.name]}
PARTS: Route = {FORCE: [IndependentParts.name]}
BLOCKS: Route = {FORCE: [BranchAndPrice.name], "disable": [IndependentParts.name, VariableSpace.name, Reciprocals.name]}


def as_large_lp(has_early_workers: bool = False) -> Route:
    return {FORCE: [OutputSpace.name, STORED_BASES, *([WORKERS] if has_early_workers else [])]}


def detour(seed: int) -> Route:
    """Enumeration would finish most small integer models, so three seeds in four take the other routes."""
    return ({}, PIECEWISE_MIP, {"disable": [Enumeration.name]}, {"disable": [Enumeration.name]})[seed % 4]
