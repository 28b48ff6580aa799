"""Example models. `python -m pyomo_lfp.examples` solves one with the log showing."""

from .papers import PAPER_EXAMPLES, paper_example
from .power import power_transport

__all__ = ["PAPER_EXAMPLES", "paper_example", "power_transport"]
