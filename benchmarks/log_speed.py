"""A million log lines beside Drain3: time and memory."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from benchmarks.datasets import LOGS, log
from benchmarks.left_out import score
from benchmarks.measure import table
from benchmarks.processes import COMMAND, metered

SIZES = 250_000, 1_000_000, 4_000_000
DRAIN = """
import sys
from drain3 import TemplateMiner
from drain3.template_miner_config import TemplateMinerConfig
miner = TemplateMiner(config=TemplateMinerConfig())
with open(sys.argv[1]) as lines, open(sys.argv[2], "w") as out:
    for line in lines:
        print(miner.add_log_message(line.rstrip())["cluster_id"], file=out)
"""


def write_lines(data: Path, names, path: Path, n: int, *, new: bool) -> np.ndarray:
    """Random lines of the logs as they are or with new numbers. Returns their templates."""
    logs, rng = [log(data, name, 0) for name in names], np.random.default_rng(0)
    parts = [
        re.split(r"\d+" if new else "\n", line)
        for rows, _ in logs
        for line in rows["text"].to_pylist()
    ]
    forms = ["%d".join(part.replace("%", "%%") for part in own) for own in parts]
    truth = np.concatenate([y + 1000 * i for i, (_, y) in enumerate(logs)])
    chosen = rng.integers(len(forms), size=n)
    with open(path, "w") as file:
        for some in np.array_split(chosen, n // 10_000):
            counts = [len(parts[i]) - 1 for i in some]
            numbers = np.split(
                (10 ** rng.uniform(0, 5, sum(counts))).astype(int), np.cumsum(counts)
            )
            file.writelines(
                forms[i] % (*own,) + "\n" for i, own in zip(some, numbers, strict=False)
            )
    return truth[chosen]


def main(data: Path) -> str:
    rows, million = [], SIZES[1]
    cases = [("HDFS", LOGS[1:2], million, True), ("all eight", LOGS, million, False)]
    with tempfile.TemporaryDirectory() as folder:
        lines, out = Path(folder, "lines.log"), Path(folder, "out.parquet")
        for title, names, n, new in [*cases, *(("all eight", LOGS, n, True) for n in SIZES)]:
            truth, peer = write_lines(data, names, lines, n, new=new), None
            row = [title + ", new numbers" * new, f"{n:,}", ""]
            if len(rows) < len(cases):
                memory, peer = metered(
                    sys.executable, "-c", DRAIN, lines, ids := out.with_stem("i")
                )
                right = score(truth, np.loadtxt(ids, int))[0]
                row[-1] = f"{peer:.1f} s, {memory:.0f} MiB, {right:.1f}%"
            for command in "stream", "cluster":
                memory, seconds = metered(*COMMAND, command, lines, "-o", out)
                right = score(truth, pq.read_table(out)["cluster"].to_numpy())[0]
                time = f"**{seconds / peer:.2f}**" if peer else f"{seconds:.1f} s"
                row.append(f"{time}, {memory:.0f} MiB, {right:.1f}%")
            rows.append(row)
    header = ["log", "lines", "Drain3", "`streamsc stream`", "`streamsc cluster`"]
    return f"""Lines are drawn at random from the [logs](records.md#logs), as they are or with \
each number replaced by one of one to five digits. Whole processes read the file of lines, with \
nothing set. Drain3 writes only each line's cluster, and streamsc a Parquet file with the lines \
too. The cells give the time (in bold, ours over Drain3's), the peak memory and the accuracy of \
the output. On all eight logs with new numbers Drain3 gets ever slower, and is left out.

{table(header, rows)}"""
