"""Write a half-done job on a Kafka topic. Run it once for a format version, at its release."""

import json
import sys
from pathlib import Path
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq

from streamsc.io.sinks.parts import Parts
from streamsc.storage.versions import FORMAT_VERSION

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))
from broker import Broker  # noqa: E402
from stored.make import rows_of, run  # noqa: E402

COMMAND = (
    "stream {uri} --no-watch -k 3 --sample-size 150 -o out/ --keep id --checkpoint job.ssc "
    "--rejects rejects.jsonl"
)


def half_done(folder):
    """A job that has read 401 of 601 messages, and died before it showed its second part."""
    folder.mkdir()
    rows = rows_of(600)[0].astype(float).round(3).tolist()
    values = [json.dumps({"id": i, "v": row}).encode() for i, row in enumerate(rows)]
    values.insert(100, b"{")
    partitions = [i % 3 for i in range(len(values))]  # The fourth stays empty.
    table = pa.table({"partition": partitions, "value": values})
    pq.write_table(table, folder / "messages.parquet", compression="zstd")
    (folder / "command.txt").write_text(f"{COMMAND}\n")
    broker = Broker(topic_ids=False)  # The test's topic will have another id.
    command = COMMAND.format(uri=broker.uri("readings"))

    def send(start, stop):
        for partition, value in zip(partitions[start:stop], values[start:stop], strict=True):
            broker.send("readings", [value], partition)

    send(0, 301)
    run(folder, command)
    send(301, 401)
    with mock.patch.object(Parts, "publish", side_effect=SystemExit):
        run(folder, command)


if __name__ == "__main__":
    half_done(HERE / f"v{FORMAT_VERSION}" / "topic")
