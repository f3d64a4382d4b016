"""Running and measuring whole processes."""

import os
import subprocess
import sys

from benchmarks import ROOT
from benchmarks.measure import timed

COMMAND = [sys.executable, "-m", "streamsc_cli"]
# A child's peak memory starts at its parent's, so a small process stands between the two.
METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, time.perf_counter() - start)
"""


def measured(*arguments: object) -> tuple[float, float]:
    return metered(*COMMAND, *arguments)


def metered(*words: object) -> tuple[float, float]:
    """Peak resident memory in MiB and seconds, for a whole process."""
    command = [sys.executable, "-c", METER, *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    peak, seconds = map(float, done.stdout.split())
    return peak / (2**20 if sys.platform == "darwin" else 2**10), seconds


def run_on_cores(command, count: int, folder=ROOT, **environment: str) -> tuple[bytes, float]:
    """The output and seconds of a process that is held to this many cores."""
    cores = sorted(os.sched_getaffinity(0))[:count]
    done, seconds = timed(
        lambda: subprocess.run(
            [str(part) for part in command],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": str(count)} | environment,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
            capture_output=True,
            check=True,
        )
    )
    return done.stdout, seconds
