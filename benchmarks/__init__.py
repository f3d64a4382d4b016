"""Measurements of the product. Run them from the repository's root:

    python -m benchmarks --data FOLDER [NAME ...]

A benchmark is a module named in `NAMES`. The first line of its docstring is its title, and its
`main(data)` returns Markdown: a paragraph of method, then tables.
"""

from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "docs" / "results"
# The judge's tasks, their trees and the left-out judges. Remove it after a change to a fit.
CACHE = ROOT / ".judge_cache"

NAMES = (
    "reproduction",
    "coders",
    "lasso",
    "ordinary",
    "records",
    "trends",
    "live_edits",
    "log_speed",
    "rules",
    "quality",
    "count",
    "steering",
    "stored_data",
    "streams",
    "trials",
    "endurance",
    "service",
    "start",
    "speed",
    "wide",
    "scaling",
    "paper_tables",
    "paper_curves",
    "scale_out",
    "spark",
    "spark_costs",
)
