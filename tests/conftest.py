import os
import sys
from pathlib import Path

import pytest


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
