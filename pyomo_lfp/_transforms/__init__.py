"""The lfp.* transformations."""

from pyomo.core import TransformationFactory

from .charnes_cooper import CharnesCooper
from .eop import Eop
from .ep import Ep
from .ep_product import EpProduct
from .eq import Eq
from .relax import Relax


def register() -> None:
    for transformation in Ep, Eop, EpProduct, Eq, Relax, CharnesCooper:
        TransformationFactory.register(f"lfp.{transformation.label}", doc=transformation.__doc__)(transformation)
