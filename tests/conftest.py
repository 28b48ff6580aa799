import gc
import os

# The tests run one to a core, and idle BLAS threads spin. This must come before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import HealthCheck, settings

from pyomo_lfp._lp import guest

guest.FLOAT_ERRORS = "warn"
os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Every full collection would otherwise walk all that Pyomo, Dask and the tests have imported."""
    gc.freeze()
