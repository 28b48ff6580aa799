"""Global optimisation of sums of linear ratios in Pyomo models.

Importing the package registers the solver `lfp_bb` and the `lfp.*` transformations.
"""

from . import _plugin, _transforms
from ._answers.conflict import Conflict, find_conflict
from ._answers.front import FrontPoint, pareto_front
from ._answers.report import Report, report
from ._plugin.progress import History, Progress
from ._reading.errors import UnsupportedModelError
from ._reading.ratios import Ratio, ratios
from ._transforms import old_pickles as _released
from ._version import __version__

__all__ = [
    "Conflict",
    "FrontPoint",
    "History",
    "Progress",
    "Ratio",
    "Report",
    "UnsupportedModelError",
    "__version__",
    "find_conflict",
    "pareto_front",
    "ratios",
    "report",
]

_released.install_stand_ins()
_plugin.register()
_transforms.register()
