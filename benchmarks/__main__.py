"""Run benchmarks, each in a fresh process, and write their pages to docs/results."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import NAMES, ROOT


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of Parquet data sets")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"all by default: {', '.join(NAMES)}"
    )
    given = parser.parse_intermixed_args()
    if unknown := [name for name in given.names if name not in NAMES]:
        parser.error(f"there is no benchmark {unknown[0]!r}; use one of {', '.join(NAMES)}")
    if not given.data.is_dir():
        parser.error(f"--data {given.data} is not a folder; give the one that holds the data sets")
    failed = [name for name in given.names or NAMES if not run(name, given.data.resolve())]
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


def run(name: str, data: Path) -> bool:
    """Whether the benchmark finished. One that fails leaves its page as it was."""
    start = time.perf_counter()
    child = subprocess.run([sys.executable, "-m", "benchmarks.page", name, data], cwd=ROOT)
    print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return child.returncode == 0


if __name__ == "__main__":
    main()
