"""The methods of four papers, one to a file. They run on the same tree as the default method."""

from __future__ import annotations

from .._bounds.range_lp import RangeLp
from .._search.context import Context
from .base import Fractions, PublishedMethod
from .ding import Ding
from .huang import Huang
from .jiao import Jiao
from .liu import Liu

PUBLISHED: dict[str, type[PublishedMethod]] = {"huang": Huang, "liu": Liu, "ding": Ding, "jiao": Jiao}
NAMES = ("auto", *PUBLISHED)


def build_published(name: str, context: Context) -> PublishedMethod:
    range_lp = RangeLp(context.presolved.linear, context.clock, context.presolved.implied)
    return PUBLISHED[name](Fractions.of(context.presolved, range_lp), range_lp, context)
