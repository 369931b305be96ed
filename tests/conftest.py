import os
import sys
import warnings

# Test workers share the cores, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import settings

import flowjump as fj

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", params=["default", "compiled"])
def both_modes(request):
    """Run a module's tests twice, the second time as if every diagram asked to be compiled."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "compiled":
            module = sys.modules[fj.simulate.__module__]
            usual = module._solver_defaults
            patch.setattr(module, "_solver_defaults", lambda d: {"compile": True} | usual(d))
        yield request.param


@pytest.fixture(autouse=True)
def _untraced_functions_may_warn(request):
    """Tests that count calls or reuse buffers hold in both modes, and warn in the second."""
    if "both_modes" in request.fixturenames:
        warnings.filterwarnings("ignore", ".* cannot be compiled")
