import os
import subprocess
import sys

import numba

from streamsc import jit


def test_a_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    doubled = jit.kernel(lambda x: 2 * x)
    assert doubled(21) == 42
    assert doubled.signatures


def test_disabled_compilation_is_refused_in_a_sentence():
    done = subprocess.run(
        [sys.executable, "-m", "streamsc_cli", "demo"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.count("\n") == done.stderr.count("NUMBA_DISABLE_JIT") == 1
