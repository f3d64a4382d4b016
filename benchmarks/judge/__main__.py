"""Make the judge again, and write it into the package."""

import argparse
import warnings
from pathlib import Path

from benchmarks import CACHE
from benchmarks.judge.training import judges
from streamsc.fitting.judge import FILE


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.judge", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of Parquet data sets")
    warnings.simplefilter("ignore")
    judges(parser.parse_args().data, CACHE)[None].save(FILE)
    print(f"Wrote {FILE}: {FILE.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
