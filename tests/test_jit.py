import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching

from streamsc import jit, plugin
from streamsc.errors import OutputError
from streamsc.jobs.compiling import compile_all

ROOT = Path(__file__).parents[1]
# Uses every kernel, on rows of each type, and fails if one of them has to be compiled.
EVERYTHING = """
import errno, os, sys, tempfile, warnings

def read_only(*args, **kwargs):
    raise OSError(errno.EROFS, "Read-only file system")

os.makedirs = tempfile.TemporaryFile = read_only
import numpy as np
import scipy.sparse
from numba.core import event
import streamsc
from streamsc import jit

assert streamsc.__file__.startswith(sys.argv[1])
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = np.vstack([rng.normal(size=(80, 3)) @ rng.normal(size=(3, 60)) for _ in range(3)])
holed = np.where(rng.random(X.shape) < 0.05, np.nan, X)
with event.install_recorder("numba:compile") as compiled:
    for solver, coder in ("ssc", "src"), ("ensc", "crc"), ("auto", "auto"):
        model = streamsc.fit(X, 3, solver=solver, coder=coder)
        model.assign(X.astype("f4"), top=2), model.predict_one(dict(enumerate(X[0])))
    for rows in holed, holed[:, :8] * 10.0 ** np.arange(8):
        streamsc.fit(rows, on_invalid="fill").predict(rows)
    counts = scipy.sparse.csr_array(rng.poisson(0.05, (200, 600)))
    streamsc.fit(counts, 2).predict(counts)
    streamsc.SubspaceClusterer().learn_many(np.tile(X, (4, 1)))
assert not compiled.buffer, [entry.data["dispatcher"] for _, entry in compiled.buffer]
assert all("compiled" in vars(kernel) for kernel in jit.KERNELS)
"""
ON_A_SPARE_CORE = """
import subprocess
from numba.core import event
from sklearn.datasets import load_digits
import streamsc
from streamsc.jobs.compiling import on_a_spare_core

started, start = [], subprocess.Popen
subprocess.Popen = lambda *args, **kwargs: started.append(start(*args, **kwargs)) or started[-1]
with on_a_spare_core(1):
    assert not started
with on_a_spare_core(2):
    pass
assert started.pop().returncode < 0
with on_a_spare_core(2), event.install_recorder("numba:compile") as compiled:
    assert started.pop().wait() == 0
    streamsc.fit(load_digits().data)
assert not compiled.buffer, [entry.data["dispatcher"] for _, entry in compiled.buffer]
with on_a_spare_core(2):
    assert not started
"""


def test_after_compile_a_read_only_install_compiles_nothing(tmp_path):
    for package in "streamsc", "plugins/streamsc_solvers", "cli/streamsc_cli":
        shutil.copytree(ROOT / package, tmp_path / Path(package).name)
    environment = {name: v for name, v in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    for arguments in ["-m", "streamsc_cli", "compile"], ["-c", EVERYTHING, tmp_path]:
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=environment, check=True)


def test_a_second_process_compiles_all_that_a_first_fit_needs_and_is_not_started_again(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", ON_A_SPARE_CORE], env=environment, check=True)


def test_kernels_work_where_no_cache_can_be_written_but_compile_refuses(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert plugin.kernel(lambda x: 2 * x)(21) == 42
    with pytest.raises(OutputError, match="NUMBA_CACHE_DIR"):
        compile_all()


def test_a_kernel_converts_what_it_reads_and_has_one_signature(monkeypatch):
    monkeypatch.setattr(jit, "KERNELS", [])

    @jit.kernel("f8[:] i8 -> f8[:]")
    def scale(values, by, out):
        for i in range(len(values)):
            out[i] = by * values[i]

    frozen = np.frombuffer(np.arange(3.0).tobytes())
    for values in frozen, np.arange(3), np.arange(0, 3, 0.5, "f4")[::2]:
        scale(values, 2, out := np.zeros(3))
        assert out.tolist() == [0, 2, 4]
    assert len(scale.compiled.signatures) == 1
    with pytest.raises(TypeError):
        scale(frozen, 2, frozen)


def test_disabled_compilation_is_refused_in_a_sentence():
    done = subprocess.run(
        [sys.executable, "-m", "streamsc_cli", "demo"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert done.stderr.count("\n") == done.stderr.count("NUMBA_DISABLE_JIT") == 1
