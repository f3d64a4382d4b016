"""A watched folder and a Kafka topic: kills, memory, delay and rate."""

import contextlib
import itertools
import json
import re
import signal
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import confluent_kafka
import numpy as np
import pyarrow.parquet as pq
from prometheus_client.parser import text_string_to_metric_families

import streamsc
from benchmarks.measure import best_time, table, timed
from benchmarks.processes import COMMAND
from streamsc.feeds.folder import Folder
from tests.broker import Broker, partitions
from tests.synthetic import subspaces

KINDS, K, WIDTH = ("folder", "Kafka"), 5, 32
KILLS, LONGEST_RUN, BAD_EVERY = 50, 5.0, 37
SMALL, LARGE, STEP = 200_000, 2_000_000, 25_000
TIMED, FILES = 400_000, 100_000
VECTORS = [json.dumps(row) for row in subspaces(3001, K, WIDTH, 4)[0].round(3).tolist()]


def record(i: int, spoilt: bool = False) -> bytes:
    line = f'{{"id": {i}, "v": {VECTORS[i % len(VECTORS)]}}}'
    if spoilt and i % BAD_EVERY == 0:
        line = line[:-20] if i % 2 else f'{{"id": {i}, "v": [0.5, 1.5]}}'
    return line.encode()


class Service:
    """A source that can be added to, and a job on it, in a folder of their own."""

    def __init__(self, kind: str, folder: Path) -> None:
        (folder / "in").mkdir(parents=True)
        self.folder, self.sent = folder, 0
        self.broker = Broker() if kind == "Kafka" else None
        source = self.broker.uri("rows") if self.broker else "in"
        self.command = [*COMMAND, "stream", source, "-k", str(K), "-o", "out/", "--checkpoint", "c"]
        self.command += ["--rejects", "bad.jsonl", "--keep", "id"]

    def send(self, n: int, spoilt: bool = False) -> None:
        lines = [record(i, spoilt) for i in range(self.sent, self.sent + n)]
        if self.broker:
            self.broker.send("rows", lines)
        else:
            with open(self.folder / "in" / f"{hash(lines[0]):x}.jsonl", "wb", 0) as file:
                for some in (lines[: n // 2], lines[n // 2 :]):
                    file.write(b"".join(line + b"\n" for line in some))
                    time.sleep(0.02)
        self.sent += n

    @contextlib.contextmanager
    def watched(self, *flags: str):
        """Gives the process, and a function that reads its metrics."""
        command = [*self.command, "--watch", "--metrics", "0", *flags]
        with subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True) as child:
            url = next(line.split()[-1] for line in child.stderr if "metrics" in line)

            def metrics() -> dict[str, float]:
                page = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
                families = text_string_to_metric_families(page.decode())
                return {own.name[9:]: own.value for family in families for own in family.samples}

            try:
                yield child, metrics
            finally:
                child.terminate()
                child.communicate()


def kills(kind: str, folder: Path) -> dict[str, object]:
    service, done = Service(kind, folder), threading.Event()
    rng, stops = np.random.default_rng(0), set()

    def produce() -> None:
        while not done.wait(0.2):
            service.send(40, spoilt=True)

    with ThreadPoolExecutor(1) as pool:
        producer = pool.submit(produce)
        try:
            for _ in range(KILLS):
                with service.watched("--checkpoint-every", "100") as (child, _):
                    time.sleep(rng.uniform(0, LONGEST_RUN))
                    child.kill()
                    if child.wait() != -signal.SIGKILL:
                        raise RuntimeError(child.stderr.read())
                stops.add(len(list((folder / "out").glob("part-*"))))
        finally:
            done.set()
        producer.result()
    with service.watched() as (child, metrics):
        deadline = time.monotonic() + 60
        while (now := metrics())["rows_total"] + now["rejected_rows_total"] < service.sent:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{kind}: {service.sent:,} were sent, but the job has {now}")
            time.sleep(0.1)
        time.sleep(1)
        started = time.monotonic()
        service.send(2)
        while (last := metrics())["rows_total"] == now["rows_total"]:
            time.sleep(0.05)
        delay = time.monotonic() - started
    rows = pq.read_table(folder / "out").to_pydict()
    bad = [
        int(re.search(r"\d+", json.loads(line)["record"])[0])
        for line in (folder / "bad.jsonl").read_text().splitlines()
    ]
    spoilt = Counter(range(0, service.sent - 2, BAD_EVERY))
    good = Counter(range(service.sent)) - spoilt
    counts = len(rows["id"]), len(bad), sum(rows["outlier"]), rows["cluster"].count(-1)
    names = "rows_total", "rejected_rows_total", "outlier_rows_total", "invalid_rows_total"
    return {
        "good records, bad records": f"{service.sent - len(spoilt):,}, {len(spoilt):,}",
        "different checkpoints at which kills fell": len(stops),
        "each good one is in the output once": Counter(rows["id"]) == good,
        "each bad one is in the rejects once": Counter(bad) == spoilt,
        "the metrics' counts equal the files'": tuple(last[name] for name in names) == counts,
        "seconds from a quiet source to the output": f"{delay:.1f}",
    }


def memory(kind: str, folder: Path) -> dict[str, object]:
    service, peaks = Service(kind, folder), {}
    service.command += ["--checkpoint-every", str(STEP // 2)]
    with service.watched() as (child, metrics):
        for rows in (SMALL, LARGE):
            while (written := metrics()["rows_total"]) < rows:
                # The mock keeps only a few megabytes, so the producer stays just ahead.
                ahead = (2 if service.broker else 20) * STEP
                if service.sent < min(rows, written + ahead):
                    service.send(STEP)
                else:
                    time.sleep(0.02)
            status = Path(f"/proc/{child.pid}/status").read_text()
            peaks[rows] = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
    return {f"peak MiB after {rows:,} rows": f"{peak:.0f}" for rows, peak in peaks.items()}


def rate(folder: Path) -> str:
    broker = Broker()
    uri, sizes = broker.uri("rows"), ("batch.size", "message.max.bytes")
    packing = {
        "compression.type": "zstd",
        "compression.level": 9,
        "linger.ms": 1000,
        "batch.num.messages": 10**6,
    }
    own = {"bootstrap.servers": broker.address, "enable.metrics.push": False}
    producer = confluent_kafka.Producer(own | packing | dict.fromkeys(sizes, 8_000_000))
    for i in range(TIMED):
        producer.produce("rows", record(i), partition=i // 25_000 % 4)
        if i % 25_000 == 24_999:
            producer.flush()

    consumer = broker.consumer()
    spans = [consumer.get_watermark_offsets(own, 10) for own in partitions("rows")]
    consumer.close()
    if any(low for low, _ in spans):
        raise RuntimeError(f"the mock has kept only the offsets {spans}")

    def bare() -> None:
        consumer, done = broker.consumer(**{"fetch.queue.backoff.ms": 5}), 0
        consumer.assign(partitions("rows"))
        while done < TIMED:
            messages = consumer.consume(min(10_000, TIMED - done), 0.25)
            for message in messages:
                json.loads(message.value())
            done += len(messages)
        consumer.close()

    runs = itertools.count()

    def ours() -> None:
        name = folder / str(next(runs))
        end = streamsc.run(uri, f"{name}/", checkpoint=f"{name}.ssc", n_clusters=K, watch=False)
        assert end.n_seen == TIMED

    ours_rate, bare_rate = (TIMED / best_time(own, 2) for own in (ours, bare))
    return table(
        ["streamsc, rows/s", "bare loop", "ratio"],
        [[f"{ours_rate:,.0f}", f"{bare_rate:,.0f}", f"{ours_rate / bare_rate:.2f}"]],
    )


def many_files(folder: Path) -> str:
    folder.mkdir()
    for i in range(FILES):
        (folder / f"{i}.csv").write_text("1\n")
    paths = tuple(map(str, folder.iterdir()))
    position = Folder(str(folder), streamsc.FeedOptions()).position_after(paths)
    feed = Folder(str(folder), streamsc.FeedOptions(watch=True))
    start = timed(lambda: next(feed.read(position)))[1]
    busy = best_time(lambda: ((folder / ".new").touch(), (folder / ".new").unlink(), feed._poll()))
    time.sleep(2.5)
    cells = start, busy, best_time(feed._poll)
    header = [
        "ms to start",
        "ms for a poll after a change",
        "ms for any other",
        "MB in the checkpoint",
    ]
    return table(
        header, [[*(f"{1000 * own:.0f}" for own in cells), position["ledger"].nbytes / 1e6]]
    )


def main(data: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        speed, files = rate(top), many_files(top / "many")
        with ThreadPoolExecutor(2) as pool:
            killed = list(pool.map(kills, KINDS, (top / f"kills {kind}" for kind in KINDS)))
        grown = [memory(kind, top / f"memory {kind}") for kind in KINDS]
    first, second = (
        table(["", *KINDS], [[key, *(own[key] for own in found)] for key in found[0]])
        for found in (killed, grown)
    )
    return f"""JSON records with a vector of {WIDTH} numbers, and k={K}. Kafka is librdkafka's \
mock cluster on loopback, with four partitions.

`streamsc stream --watch` gets SIGKILL {KILLS} times, each at a random moment within \
{LONGEST_RUN:.0f} seconds of serving metrics, while records keep coming. One in {BAD_EVERY} is cut \
short or has the wrong width.

{first}

One run's memory as rows keep coming.

{second}

`streamsc.run` on {TIMED:,} waiting messages, from a cold start to Parquet parts with a \
checkpoint, beside a loop that only consumes them and calls `json.loads`. The messages repeat \
{len(VECTORS):,} vectors, so that the mock can hold them.

{speed}

A folder with {FILES:,} files that have been read.

{files}"""
