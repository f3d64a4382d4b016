import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from synthetic import accuracy, subspaces

EXAMPLE = Path(__file__).parents[2] / "plugins" / "example"
SCRIPT = """
import numpy as np, streamsc
from streamsc.solvers.registry import resolve
from streamsc.testing import check_solver

check_solver(resolve("angles"))
X = np.load("rows.npy")
np.save("found.npy", streamsc.fit(X, n_clusters=3, solver="angles").predict(X))
"""


def test_the_example_installs_conforms_and_clusters(tmp_path):
    site = tmp_path / "site"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, EXAMPLE]
    subprocess.run(install, check=True)
    X, truth = subspaces(300)
    np.save(tmp_path / "rows.npy", X)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": path}
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, cwd=tmp_path, env=environment)
    assert accuracy(truth, np.load(tmp_path / "found.npy")) > 0.98
