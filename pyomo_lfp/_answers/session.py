"""The options, the clock and the log that the solves of one answer share."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from .._plugin.call import watched
from .._plugin.options import LfpConfig, resolve, settings_from
from .._plugin.progress import Watcher
from .._reading.components import check_components, check_model
from .._runtime.clock import Clock
from .._search.outcome import Bounds
from .._search.settings import Settings

_FOR_ONE_SOLVE = "method", "callback", "warmstart", "node_limit"


class Session(NamedTuple):
    settings: Settings
    clock: Clock
    watcher: Watcher


@contextmanager
def session(name: str, model: Any, options: Mapping[str, Any]) -> Iterator[Session]:
    config, default = resolve(LfpConfig(), options), LfpConfig()
    for option in _FOR_ONE_SOLVE:
        if config[option] != default[option]:
            raise ValueError(f"Option '{option}' is for a single solve, and {name} makes many. Leave it out.")
    clock = Clock(config.time_limit)
    check_model(model)
    check_components(model, is_solving=True)
    with watched(config, clock, Bounds(None, -math.inf)) as watcher:
        yield Session(settings_from(config, []), clock, watcher)
