import os
import sys
from pathlib import Path

import pytest

# These start other processes, servers or a browser. The quick run leaves them to CI.
SLOW = (
    *("cli/test_dask", "cli/test_processes", "cli/test_resume", "scale_out/", "report/test_page"),
    *("feeds/test_kafka", "feeds/test_operator", "feeds/test_topic_output", "test_jit"),
    *("io/test_extreme_files", "io/test_object_stores", "solvers/test_example_plugin"),
    *("stored/test_old_folder_jobs", "stored/test_old_topic_jobs"),
)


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
