"""The default method and the published ones, all behind `search.tree.Method`."""

from __future__ import annotations

from .._presolve.ranges import Ranger
from .._search.tree import Method
from .context import Context
from .default import DefaultMethod
from .ding import Ding
from .huang import Huang
from .jiao import Jiao
from .liu import Liu
from .published import Fractions, PublishedMethod

PUBLISHED: dict[str, type[PublishedMethod]] = {"huang": Huang, "liu": Liu, "ding": Ding, "jiao": Jiao}
NAMES = ("auto", *PUBLISHED)


def build_method(name: str, context: Context) -> Method:
    if name == "auto":
        return DefaultMethod(context)
    ranger = Ranger(context.domain.linear, context.clock, context.domain.implied)
    return PUBLISHED[name](Fractions.of(context.domain, ranger), ranger, context)
