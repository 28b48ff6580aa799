"""Global optimisation of sums of linear ratios in Pyomo models.

Importing the package registers the solver `lfp_bb` and the `lfp.*` transformations.
"""

from . import _plugin, _transforms
from ._plugin.progress import Progress
from ._reading.errors import UnsupportedModelError
from ._reading.ratios import Ratio, ratios
from ._version import __version__

__all__ = ["Progress", "Ratio", "UnsupportedModelError", "__version__", "ratios"]

_plugin.register()
_transforms.register()
