import os
import signal
import sys
from pathlib import Path

import pytest

# These go from end to end, fit many times, or start other processes, servers or a browser. The
# quick run leaves them to CI.
SLOW = (
    *("benchmarks/", "cli/", "feeds/", "report/", "scale_out/", "spark/", "stored/"),
    *("engine/test_background", "engine/test_drift", "engine/test_prediction_cache"),
    *("fitting/test_real_sets", "fronts/test_routes", "fronts/test_sklearn"),
    *("io/test_extreme_files", "io/test_object_stores", "io/test_properties"),
    *("records/test_embedding", "records/test_every_route", "solvers/test_example_plugin"),
    *("trends/test_streams", "test_docs", "test_jit"),
)


def pytest_configure():
    # A shell starts background jobs with SIGINT ignored, and several tests press Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(SLOW):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which is not part of the repository."""
    if not (folder := os.environ.get("STREAMSC_DATA")):
        pytest.skip("STREAMSC_DATA names no folder of the real data sets")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def shared_bytecode(pytestconfig):
    """Where no bytecode may be written, each child process would compile SciPy and Numba anew."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.dont_write_bytecode and hasattr(pytestconfig, "cache"):
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(pytestconfig.cache.mkdir("bytecode")))
        yield
