"""One algorithm to a file or package, all behind `search.tree.Method`."""

from __future__ import annotations

from .._clock import Clock
from .._lp.engine import EngineFactory
from .._presolve.domain import Domain
from .._presolve.ranges import Ranger
from .._search.record import Record
from .._search.tree import Method
from .auto.method import Auto
from .ding import Ding
from .huang import Huang
from .jiao import Jiao
from .liu import Liu
from .published import Fractions, PublishedMethod

PUBLISHED: dict[str, type[PublishedMethod]] = {"huang": Huang, "liu": Liu, "ding": Ding, "jiao": Jiao}
NAMES = ("auto", *PUBLISHED)


def build_method(name: str, domain: Domain, engine: EngineFactory, record: Record, clock: Clock) -> Method:
    if name == "auto":
        return Auto(domain, record, clock, engine)
    ranger = Ranger(domain.linear, clock, domain.implied)
    return PUBLISHED[name](Fractions.of(domain, ranger), ranger, record, clock, engine)
